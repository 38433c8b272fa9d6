"""From a YAML mapping to typed settings, with errors that name the file and the line."""

import dataclasses
import typing
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import pydantic

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.base.settings import SettingError, Settings, without_none
from asrkit.formats.yaml_file import QUOTING, Document

Kind = TypeVar("Kind", bound=Settings)


_adapter: Callable[[type], pydantic.TypeAdapter[Any]] = cache(pydantic.TypeAdapter)


def parse_settings(kind: type[Kind], document: Document) -> Kind:
    """One value may stand for a list of one."""
    try:
        return _adapter(kind).validate_python(_with_lists(kind, document))
    except pydantic.ValidationError as invalid:
        # A misspelt key also shows as a missing one, and is the better thing to report.
        error = min(invalid.errors(), key=lambda error: error["type"] != "unexpected_keyword_argument")
    route, cause = list(error["loc"]), error.get("ctx", {}).get("error")
    if isinstance(cause, SettingError):
        raise AsrkitError(cause.cause, _place(document, [*route, cause.key]), cure=cause.cure)
    name, place = ".".join(map(str, route)), _place(document, route)
    if error["type"] == "unexpected_keyword_argument":
        known = [field.name for field in dataclasses.fields(_annotation(kind, route[:-1]))]
        raise AsrkitError(f"unknown key '{name}'", place, cure=suggest(str(route[-1]), known))
    if error["type"] == "missing":
        raise AsrkitError(f"'{name}' is missing", place)
    problem = "should be a mapping of keys" if error["type"] == "dataclass_type" else error["msg"]
    problem = problem.replace("Input should", "should").replace("valid tuple", "list").replace("a valid", "a")
    given, cure = error["input"], QUOTING if error["type"] == "string_type" else ""
    if error["type"] == "float_parsing" and "," in given:
        cure = "Write it with a decimal point."
    raise AsrkitError(f"'{name}' {problem.replace('a integer', 'a whole number')}, not {given!r}", place, cure=cure)


def _inner(annotation: Any, step: str | int) -> Any:
    """The type of one field, item or value of an annotation; None if it has no such thing."""
    annotation = without_none(annotation)
    if dataclasses.is_dataclass(annotation):
        return next((field.type for field in dataclasses.fields(annotation) if field.name == step), None)
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    return arguments[1] if origin is dict else arguments[0] if origin is tuple and ... in arguments else None


def _annotation(kind: Any, route: Sequence[str | int]) -> Any:
    for step in route:
        kind = _inner(kind, step)
    return without_none(kind)


def _with_lists(annotation: Any, value: Any) -> Any:
    if typing.get_origin(without_none(annotation)) is tuple and value is not None:
        items = value if isinstance(value, list | tuple) else [value]
        return [_with_lists(_inner(annotation, 0), item) for item in items]
    if isinstance(value, dict):
        return {key: _with_lists(_inner(annotation, key), item) for key, item in value.items()}
    return value


def _place(document: Document, route: Sequence[str | int]) -> Place:
    """The place of the deepest key along the route that was written."""
    place, value = document.place, typing.cast(Any, document)
    for step in route:
        if isinstance(value, Document) and step in value:
            place, value = value.places[str(step)], value[str(step)]
        elif isinstance(value, list) and isinstance(step, int) and step < len(value):
            value = value[step]
            place = value.place if isinstance(value, Document) else place
    return place
