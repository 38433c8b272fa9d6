"""asrkit run, and the --recipe form of the other subcommands."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from asrkit.base.errors import AsrkitError
from asrkit.base.parallel import Jobs
from asrkit.cli import completion
from asrkit.cli.options import SET, WORK, WORKERS, workers
from asrkit.pipeline.recipe import Job, Recipe, read_recipe
from asrkit.pipeline.runner import plan_lines, result_lines, run_jobs


@click.command("run", params=[WORK, *WORKERS, SET])
@click.argument("name", metavar="RECIPE", shell_complete=completion.RECIPES)
@click.option("--until", metavar="STAGE", shell_complete=completion.stage_names, help="Stop after this stage.")
@click.option("--dry-run", is_flag=True, help="Check the recipe and list what would run.")
def command(
    name: str, work: Path | None, overrides: Sequence[str], until: str | None, dry_run: bool, **who: Any
) -> None:
    """Run a recipe, from audio to a table of results.

    RECIPE is a YAML file or the name of a bundled recipe. A stage runs only if its inputs or settings have changed, so
    the same command resumes a run that was stopped.

    Example: asrkit run an4 --set download=true
    """
    recipe = read_recipe(name, work, overrides)
    wanted = list(recipe.jobs.values())
    if until:
        # A kind, such as train, stands for the last stage of that kind.
        of_kind = [job for job in wanted if job.kind.split()[0] == until and until not in recipe.jobs]
        wanted = wanted[: wanted.index(of_kind[-1] if of_kind else recipe.job(until)) + 1]
    if dry_run:
        click.echo("\n".join(plan_lines(recipe, wanted)))
    else:
        _run(recipe, wanted, workers(**who))


def run_kind(
    name: str, kind: str, stage: str | None, work: Path | None, overrides: Sequence[str], *, jobs: Jobs
) -> None:
    """Run a recipe's stages of one kind, or the named one, after those that they need."""
    recipe = read_recipe(name, work, overrides)
    candidates = [recipe.job(stage)] if stage else list(recipe.jobs.values())
    wanted = [job for job in candidates if f"{job.kind} ".startswith(f"{kind} ")]
    if not wanted:
        raise AsrkitError(f"the stage '{stage}' is not a {kind} stage" if stage else f"the recipe has no {kind} stage")
    _run(recipe, recipe.with_needs(wanted), jobs)


def _run(recipe: Recipe, wanted: Sequence[Job], jobs: Jobs) -> None:
    rows = run_jobs(recipe, wanted, jobs)
    if rows and any(job.kind == "score" for job in wanted):
        click.echo("\n".join(result_lines(rows)))
        if recipe.note:
            click.echo(f"\n{recipe.note}")
