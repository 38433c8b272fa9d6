"""What the shell is offered besides flags and choices. click makes the scripts for bash, zsh and fish."""

import glob
from collections.abc import Callable, Iterable
from pathlib import Path

import click
from click.shell_completion import CompletionItem

from asrkit.base.bundled import bundled, bundled_configs, bundled_recipes
from asrkit.base.errors import AsrkitError
from asrkit.pipeline.stage import variants

Completer = Callable[[click.Context, click.Parameter, str], list[CompletionItem]]


def starting(names: Iterable[str], incomplete: str) -> list[CompletionItem]:
    return [CompletionItem(name) for name in names if name.startswith(incomplete)]


def among(names: Callable[[], Iterable[str]], files: bool = False) -> Completer:
    """Completes one of these names or, with `files`, a file's."""

    def complete(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        found = starting(names(), incomplete)
        if not files:
            return found
        if not found:
            return [CompletionItem(incomplete, type="file")]
        # A shell lists files by itself only if it is offered nothing else.
        local = sorted(glob.glob(f"{glob.escape(incomplete)}*"))  # noqa: PTH207 (what was typed must stay as it is)
        return found + [CompletionItem(name + "/" * Path(name).is_dir()) for name in local]

    return complete


def first_word(ctx: click.Context, incomplete: str) -> list[CompletionItem]:
    """A command's variants, if nothing has been typed after its name."""
    typed = any(ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE for name in ctx.params)
    return [] if typed else starting(variants(ctx.command.name or ""), incomplete)


def argument(kind: str, name: str) -> Completer | None:
    """For a stage's argument, in whose place a variant may stand."""
    if (kind, name) == ("prepare", "kind"):
        from asrkit.corpus.importers import KINDS

        return among(lambda: sorted([*KINDS, *variants(kind)]))
    return among(lambda: variants(kind), files=True) if (kind, name) == ("score", "ref") else None


def last_of_several(
    item: click.ParamType, ctx: click.Context, param: click.Parameter, incomplete: str
) -> list[CompletionItem]:
    """Completes what follows the last comma."""
    head, comma, last = incomplete.rpartition(",")
    return [CompletionItem(head + comma + found.value) for found in item.shell_complete(ctx, param, last)]


def stage_names(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
    """Completes a stage of the recipe that the line names."""
    from asrkit.pipeline.recipe import read_recipe

    # While an option lacks its value, click leaves the arguments unassigned.
    name = ctx.params.get("recipe") or ctx.params.get("name") or next(iter(ctx.args), None)
    try:
        return starting(read_recipe(name).jobs, incomplete) if name else []
    except AsrkitError:
        return []


RECIPES = among(bundled_recipes, files=True)
CONFIGS = among(bundled_configs, files=True)
PROFILES = among(lambda: sorted(path.stem for path in bundled("configs").glob("cluster/*.yaml")), files=True)
