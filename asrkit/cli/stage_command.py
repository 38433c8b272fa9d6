"""A subcommand for a kind of stage: one stage from flags and a config, or a recipe's stages of that kind."""

import dataclasses
import inspect
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from asrkit.base.errors import Place
from asrkit.base.parallel import Jobs
from asrkit.base.settings import SettingError, is_required
from asrkit.cli import completion
from asrkit.cli.options import PATH, RECIPE_OPTIONS, SHARD, WORKERS, flag, option_for, typed, workers
from asrkit.pipeline.stage import (
    FOLDER,
    MODEL,
    Context,
    Printing,
    Shardable,
    Stage,
    execute,
    path_fields,
    require_apart,
    stage_class,
    variants,
)


class _WithVariants(click.Command):
    """A first word such as `cut` in `asrkit prepare cut` chooses another kind of stage, with flags of its own."""

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        if args and args[0] in variants(self.name or ""):
            variant = stage_command(f"{self.name} {args[0]}", ["source"] if self.name == "prepare" else [])
            return variant.make_context(f"{info_name} {args[0]}", args[1:], parent, **extra)
        return super().make_context(info_name, args, parent, **extra)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[Any]:
        return completion.first_word(ctx, incomplete) + super().shell_complete(ctx, incomplete)


def stage_command(kind: str, arguments: Sequence[str] = (), rest: str | None = None) -> click.Command:
    """The fields in `arguments` are positional, and `rest` takes any number of further ones."""
    stage_type = stage_class(kind)
    fields = {field.name: field for field in dataclasses.fields(stage_type)}
    paths, printing = path_fields(stage_type), issubclass(stage_type, Printing)
    positional = [
        click.Argument(
            [name], required=False, type=PATH if name in paths else None, shell_complete=completion.argument(kind, name)
        )
        for name in arguments
    ]
    positional += [click.Argument([rest], nargs=-1, type=PATH)] if rest else []
    flags = {
        name: option
        for name, field in fields.items()
        if name not in (*arguments, rest, *stage_type.recipe_keys) and (option := option_for(field))
    }
    common = [
        click.Option(["--out", "-o"], type=PATH, help="Where to write." + " By default, standard output." * printing),
        click.Option(
            ["--config"],
            metavar="YAML",
            shell_complete=completion.CONFIGS,
            help="Settings from a file, or a bundled config. Flags override them.",
        ),
        *WORKERS,
        *[SHARD] * issubclass(stage_type, Shardable),
    ]

    def callback(out: Path | None, config: str | None, recipe: str | None, **values: Any) -> None:
        selection = [values.pop(name) for name in ("stage", "work", "overrides")]
        jobs = workers(*(values.pop(name) for name in ("jobs", "scheduler", "cluster")))
        shard = values.pop("shard", None)
        given = typed(click.get_current_context(), values, fields)
        if recipe:
            if shard:
                raise click.UsageError("--shard is for a single command; a recipe can run with --cluster")
            if given or out or config:
                raise click.UsageError(
                    "with --recipe, the recipe gives the settings; change one with --set STAGE.KEY=VALUE"
                )
            from asrkit.cli.run import run_kind

            run_kind(recipe, kind, *selection, jobs=jobs)
        elif any(selection):
            raise click.UsageError("--stage, --work and --set go with --recipe")
        elif out is None and not printing:
            raise click.UsageError("--out is missing")
        else:
            _run(_stage(stage_type, given, config, [*arguments]), out, jobs, shard)

    ordered = sorted(flags, key=lambda name: (name not in paths, not is_required(fields[name])))
    inputs = [flags[name] for name in ordered if name in paths]
    params = [*positional, *inputs, *common, *(flags[name] for name in ordered if name not in paths), *RECIPE_OPTIONS]
    others = ", ".join(f"asrkit {kind} {name}" for name in variants(kind))
    epilog = f"With their own --help: {others}." if others else None
    # \b keeps click from wrapping an example, so that it can be pasted.
    text = (inspect.getdoc(stage_type) or "").replace("\n\nExample:", "\n\n\b\nExample:")
    return _WithVariants(kind, callback=callback, params=params, help=text, epilog=epilog)


def _stage(stage_type: type[Stage], given: dict[str, Any], config: str | None, positional: list[str]) -> Stage:
    def shown(key: str) -> str:
        return key.upper() if key in positional else flag(key)

    if config:
        return _configured(stage_type, given, config)
    for field in dataclasses.fields(stage_type):
        if is_required(field) and field.name not in given:
            raise click.UsageError(f"{shown(field.name)} is missing")
    try:
        return stage_type(**given)
    except SettingError as error:
        raise click.UsageError(f"{shown(error.key)} {error.problem}. {error.cure}".strip()) from None


def _configured(stage_type: type[Stage], given: dict[str, Any], config: str) -> Stage:
    from asrkit.formats.yaml_file import find_config, read_document, with_includes
    from asrkit.pipeline.schema import parse_settings

    document = with_includes(read_document(find_config(config, Place(Path("--config")))))
    for key in path_fields(stage_type):
        if isinstance(document.get(key), str) and (beside := document.places[key].path.parent / document[key]).exists():
            document[key] = beside
    for key, value in given.items():
        document.put(key, value, Place(Path(flag(key))))
    return parse_settings(stage_type, document)


def _run(stage: Stage, out: Path | None, jobs: Jobs, fraction: tuple[int, int] | None) -> None:
    stage.prepare_inputs()
    context, shard = Context(jobs, failures=stage.failures()), None
    if fraction and isinstance(stage, Shardable):
        from asrkit.pipeline.shards import Shard

        shard = Shard(stage, *fraction)
        context.shard = shard.portion
    if isinstance(stage, Printing) and (out is None or str(out) == "-"):
        sys.stdout.writelines(f"{line}\n" for line in stage.lines(context))
        sys.stdout.flush()
        context.failures.check()
        return
    assert out is not None
    if shard:
        shard.run(out, context)
        return
    require_apart(stage, out)
    if stage.suffix in (FOLDER, MODEL):
        from asrkit.pipeline.fingerprint import Fingerprints

        context.fingerprint = Fingerprints().of(stage)
    execute(stage, out, context)
