"""asrkit cluster: a subcommand for each stage of the kind `cluster WHAT`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from asrkit.cli.options import RECIPE_OPTIONS, WORKERS, workers
from asrkit.cli.stage_command import stage_command
from asrkit.pipeline.stage import variants


class _Kinds(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return variants("cluster")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return stage_command(f"cluster {cmd_name}") if cmd_name in variants("cluster") else None


@click.group(
    "cluster", cls=_Kinds, params=[*RECIPE_OPTIONS, *WORKERS], invoke_without_command=True, no_args_is_help=True
)
def command(recipe: str | None, stage: str | None, work: Path | None, overrides: Sequence[str], **who: Any) -> None:
    """Cluster triphones, acoustic conditions, scenes or states.

    Example: asrkit cluster phones --data feats/train --model mono.npz --out tied.npz
    """
    if click.get_current_context().invoked_subcommand:
        if recipe or stage or work or overrides or any(who.values()):
            raise click.UsageError("put the options after the kind of clustering")
        return
    if not recipe:
        raise click.UsageError("name what to cluster, or give --recipe")
    from asrkit.cli.run import run_kind

    run_kind(recipe, "cluster", stage, work, overrides, jobs=workers(**who))
