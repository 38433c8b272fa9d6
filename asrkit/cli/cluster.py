"""asrkit cluster: a subcommand for each stage of the kind `cluster WHAT`."""

from collections.abc import Sequence
from pathlib import Path

import click

from asrkit.base.parallel import usable_cores
from asrkit.cli.options import JOBS, RECIPE_OPTIONS
from asrkit.cli.stage_command import stage_command
from asrkit.pipeline.stage import variants


class _Kinds(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return variants("cluster")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return stage_command(f"cluster {cmd_name}") if cmd_name in variants("cluster") else None


@click.group("cluster", cls=_Kinds, params=[*RECIPE_OPTIONS, JOBS], invoke_without_command=True, no_args_is_help=True)
def command(
    recipe: str | None, stage: str | None, work: Path | None, overrides: Sequence[str], jobs: int | None
) -> None:
    """Tie states by clustering.

    Example: asrkit cluster phones --data feats/train --model mono.npz --out tied.npz
    """
    if click.get_current_context().invoked_subcommand:
        if recipe or stage or work or overrides or jobs:
            raise click.UsageError("put the options after the kind of clustering")
        return
    if not recipe:
        raise click.UsageError("name what to cluster, or give --recipe")
    from asrkit.cli.run import run_kind

    run_kind(recipe, "cluster", stage, work, overrides, jobs=jobs or usable_cores())
