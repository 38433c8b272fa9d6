"""The reference page, made from the commands and the stages' fields: `python -m asrkit.cli.reference FILE`."""

import dataclasses
import inspect
import re
import sys
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import click

from asrkit.base.settings import Settings, is_required, without_none
from asrkit.cli import cli
from asrkit.formats.text import write_lines
from asrkit.pipeline.stage import STAGES, Printing, stage_class, variants

_INTRODUCTION = """\
# Reference

Every command, flag and recipe key. `make reference` writes this page from the code.

A command that is a stage is also a `run:` of a [recipe](recipes.md). Its keys, there and in `--config` files, are its
flags with `_` for `-`, and its arguments in lower case. A row that starts with neither `--` nor a capital is a key
that has no flag. On the command line a list has commas between its values, but a flag that takes several paths or
KEY=VALUE pairs is repeated. `--no-NAME` turns a switch off.
"""
_SCALARS = {bool: "switch", int: "integer", float: "number", str: "text", Path: "path"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_HUGE = 1e6  # a bound so far off only guards against overflow


def all_commands(command: click.Command = cli, name: str = "") -> Iterator[tuple[str, click.Command]]:
    """This command and all that lie under it, each with the words that follow `asrkit`."""
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from all_commands(command.resolve_command(context, [word])[1] or command, f"{name} {word}".strip())
    else:
        for word in variants(name):
            yield f"{name} {word}", command.make_context(name, [word], resilient_parsing=True).command


def reference_lines() -> Iterator[str]:
    commands = dict(all_commands())
    own = {name: _flag_rows(command, _fields(name)) for name, command in commands.items()}
    shared = set.intersection(*({row[0] for row in own[kind]} for kind in STAGES))

    yield _INTRODUCTION
    index = [[f"[`{name}`](#asrkit-{name.replace(' ', '-')})", _help(commands[name])[0]] for name in commands if name]
    yield from _table(["command", ""], index)
    yield "## Flags of every stage\n"
    yield from _table(["flag", "value", "meaning"], [row for row in own["train"] if row[0] in shared])
    for name, command in commands.items():
        yield f"## `{f'asrkit {name}'.strip()}`\n"
        yield from (f"{paragraph}\n" for paragraph in _help(command))
        if name in STAGES:
            if issubclass(stage_class(name), Printing):
                yield "Without `--out`, the result is printed.\n"
            params = {param.name: param for param in command.params}
            yield from _table(["flag or key", "value", "default", "meaning"], _key_rows(stage_class(name), params))
        rest = [row for row in own[name] if name not in STAGES or row[0] not in shared]
        yield from _table(["flag", "value", "meaning"], rest)


def _fields(name: str) -> list[str]:
    return [field.name for field in dataclasses.fields(stage_class(name))] if name in STAGES else []


def _help(command: click.Command) -> list[str]:
    """The paragraphs of a command's help, with examples and tables as code."""
    paragraphs = []
    for text in inspect.cleandoc(command.help or "").split("\n\n"):
        code = text.startswith(("\b", "Example: "))
        lines = [line.removeprefix("Example: ") for line in text.splitlines() if line != "\b"]
        paragraphs.append("\n".join(f"    {line}" for line in lines) if code else _plain(text))
    return paragraphs


def _plain(text: str) -> str:
    """With what Markdown would take for a tag or for emphasis escaped, outside code."""
    return re.sub(r"(`[^`]*`)|[<*]", lambda match: match[1] or f"\\{match[0]}", text)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    lines = ["| " + " | ".join(cell.replace("|", "\\|").replace("\n", " ") for cell in row) + " |" for row in rows]
    if lines:
        yield from ("| " + " | ".join(header) + " |", "|---" * len(header) + "|", *lines, "")


def _flag_rows(command: click.Command, fields: Sequence[str]) -> list[list[str]]:
    """The flags that are not a stage's fields."""
    rows = []
    for option in command.params:
        if isinstance(option, click.Option) and option.name not in fields and not option.hidden:
            value = "" if option.is_flag else option.metavar or option.type.name
            value = _choices(option.type.choices) if isinstance(option.type, click.Choice) else value
            rows.append([", ".join(f"`{name}`" for name in option.opts), value, _plain(option.help or "")])
    return rows


def _key_rows(settings: Any, params: dict[Any, click.Parameter], prefix: str = "") -> Iterator[list[str]]:
    """In the order of the help, and then the keys that have no flag. Each is followed by any keys that it holds."""
    fields = {field.name: field for field in dataclasses.fields(settings)}
    for field in [fields[name] for name in dict.fromkeys([*params, *fields]) if name in fields]:
        param = params.get(field.name)
        name = param.opts[0] if isinstance(param, click.Option) else field.name.upper() if param else field.name
        bounds = [(sign, field.metadata[key]) for key, sign in _BOUNDS.items() if key in field.metadata]
        value = ", ".join([_kind(field.type), *(f"{sign} {limit:g}" for sign, limit in bounds if abs(limit) < _HUGE)])
        yield [f"`{prefix}{name}`", value, _default(field), _plain(field.metadata["description"])]

        inner, step = without_none(field.type), "."
        if (origin := typing.get_origin(inner)) in (dict, tuple):
            inner, step = (
                (typing.get_args(inner)[1], ".NAME.") if origin is dict else (typing.get_args(inner)[0], "[].")
            )
        if dataclasses.is_dataclass(inner):
            yield from _key_rows(inner, {}, f"{prefix}{field.name}{step}")


def _choices(choices: Iterable[object]) -> str:
    return " / ".join(f"`{choice}`" for choice in choices)


def _kind(annotation: Any) -> str:
    kind = without_none(annotation)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Literal:
        return _choices(arguments)
    if origin is tuple:
        return f"list of {_kind(arguments[0])}" if ... in arguments else f"[{', '.join(map(_kind, arguments))}]"
    if origin is dict:
        return f"mapping to {_kind(arguments[1])}"
    return "keys" if dataclasses.is_dataclass(kind) else _SCALARS[kind]


def _default(field: dataclasses.Field[Any]) -> str:
    value = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    if is_required(field):
        return "required"
    if value in (None, (), {}) or isinstance(value, Settings):
        return ""
    if isinstance(value, bool):
        return "on" if value else "off"
    items = value if isinstance(value, tuple) else [value]
    return ", ".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)


if __name__ == "__main__":
    write_lines(Path(sys.argv[1]), "\n".join(reference_lines()).splitlines())
