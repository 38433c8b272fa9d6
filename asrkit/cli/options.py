"""Flags made from the fields of settings, and the flags that commands share."""

import dataclasses
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import click

from asrkit.base.errors import missing_extra
from asrkit.base.parallel import Jobs, usable_cores
from asrkit.base.settings import REQUIRED, without_none
from asrkit.cli import completion

PATH = click.Path(path_type=Path)
_SCALARS: dict[Any, click.ParamType] = {int: click.INT, float: click.FLOAT, str: click.STRING, Path: PATH}

JOBS = click.Option(
    ["--jobs", "-j"], type=click.IntRange(1, 4096), metavar="N", help="Threads. By default, one per core."
)
WORKERS = [
    JOBS,
    click.Option(["--scheduler"], metavar="ADDRESS", help="Do the heavy work on this running Dask scheduler."),
    click.Option(
        ["--cluster"],
        metavar="PROFILE",
        shell_complete=completion.PROFILES,
        help="Start Dask workers for the heavy work: local, slurm, pbs, sge or a YAML file. --jobs is then how many.",
    ),
]
WORK = click.Option(["--work"], type=PATH, metavar="DIR", help="The recipe's work folder. By default, work/NAME.")
SET = click.Option(
    ["--set", "overrides"], multiple=True, metavar="KEY=VALUE", help="Change a setting of the recipe, or a STAGE.KEY."
)
RECIPE_OPTIONS = [
    click.Option(
        ["--recipe"],
        metavar="RECIPE",
        shell_complete=completion.RECIPES,
        help="Run this recipe's stages of this kind, and those that they need.",
    ),
    click.Option(
        ["--stage"], metavar="NAME", shell_complete=completion.stage_names, help="With --recipe, only this stage."
    ),
    WORK,
    SET,
]


def workers(jobs: int | None, scheduler: str | None, cluster: str | None) -> Jobs:
    """What the WORKERS options ask for. A cluster lasts as long as the command."""
    if scheduler is None and cluster is None:
        return jobs or usable_cores()
    if scheduler is not None and (jobs or cluster is not None):
        raise click.UsageError("a --scheduler has its workers already, so it goes with neither --jobs nor --cluster")
    try:
        from asrkit.pipeline.remote.profiles import dask_cluster
    except ModuleNotFoundError:
        raise missing_extra("cluster", "--cluster" if scheduler is None else "--scheduler") from None
    return click.get_current_context().with_resource(dask_cluster(scheduler, cluster, jobs))


class _Fraction(click.ParamType):
    name = "I/N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, int]:
        index, _, count = value.partition("/")
        if not (index.isdecimal() and count.isdecimal() and 1 <= int(index) <= int(count)):
            self.fail(f"'{value}' is not I/N with I from 1 to N, such as 1/4", param, ctx)
        return int(index), int(count)


SHARD = click.Option(["--shard"], type=_Fraction(), help="Do only the Ith of N parts, for `asrkit merge` to join.")


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _scalar(annotation: Any) -> click.ParamType | None:
    return (
        click.Choice(typing.get_args(annotation))
        if typing.get_origin(annotation) is Literal
        else _SCALARS.get(annotation)
    )


class _Several(click.ParamType):
    """Values with commas between them."""

    def __init__(self, item: click.ParamType) -> None:
        self.item, self.name = item, f"{item.name},..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return tuple(self.item.convert(part.strip(), param, ctx) for part in value.split(","))

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[Any]:
        return completion.last_of_several(self.item, ctx, param, incomplete)


class _Pair(click.ParamType):
    name = "key=value"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        key, equals, rest = value.partition("=")
        if not equals:
            self.fail(f"'{value}' is not KEY=VALUE", param, ctx)
        return key, self.item.convert(rest, param, ctx)


def _flag_type(annotation: Any) -> click.ParamType | None:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is tuple and (item := _scalar(arguments[0])):
        return item if item is PATH else _Several(item)
    if origin is dict and (item := _flag_type(arguments[1])):
        return _Pair(item)
    return _scalar(annotation)


def option_for(field: dataclasses.Field[Any]) -> click.Option | None:
    """None for a field with too much structure for a flag: it needs --config."""
    annotation, text = without_none(field.type), field.metadata["description"]
    if annotation is bool:
        names = f"{flag(field.name)}/--no-{flag(field.name)[2:]}"
        return click.Option([names, field.name], is_flag=True, help=text + ("  [default: on]" if field.default else ""))
    if (kind := _flag_type(annotation)) is None:
        return None
    if field.default not in (REQUIRED, None, ()):
        text += (
            f"  [default: {','.join(map(str, field.default)) if isinstance(field.default, tuple) else field.default}]"
        )
    repeated = typing.get_origin(annotation) is dict or annotation == tuple[Path, ...]
    return click.Option([flag(field.name), field.name], type=kind, multiple=repeated, help=text)


def typed(
    ctx: click.Context, values: Mapping[str, Any], fields: Mapping[str, dataclasses.Field[Any]]
) -> dict[str, Any]:
    """The values that were typed on the command line, in the types of their fields."""
    given = {}
    for name, value in values.items():
        if ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE and value not in (None, ()):
            origin = typing.get_origin(fields[name].type)
            given[name] = (
                dict(value) if origin is dict else (value,) if origin is tuple and isinstance(value, Path) else value
            )
    return given
