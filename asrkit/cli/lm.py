"""asrkit lm"""

from asrkit.cli.stage_command import stage_command

command = stage_command("lm")
