"""asrkit tune"""

from asrkit.cli.stage_command import stage_command

command = stage_command("tune")
