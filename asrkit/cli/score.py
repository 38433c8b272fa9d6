"""asrkit score"""

from asrkit.cli.stage_command import stage_command

command = stage_command("score", ["ref", "hyp"])
