"""asrkit align"""

from asrkit.cli.stage_command import stage_command

command = stage_command("align")
