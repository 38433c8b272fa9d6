"""A JSON Schema of recipes, made from the stages' fields, with which an editor completes and checks their keys.

It sees a recipe as it is written, so any value may be a `$variable`, and a key may come from an included file.
"""

import dataclasses
import typing
from pathlib import Path
from typing import Any, Literal

from asrkit.base.settings import Settings, is_required, without_none
from asrkit.corpus.importers import KINDS
from asrkit.pipeline.recipe import VERSION
from asrkit.pipeline.stage import STAGES, stage_class

Schema = dict[str, Any]

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_VARIABLE = r"\$[A-Za-z_{]"
# A pattern holds only for strings, and a bound only for numbers.
_SCALARS: dict[Any, Schema] = {
    bool: {"type": ["boolean", "string"], "pattern": f"{_VARIABLE}|^(yes|no|on|off)$"},
    int: {"type": ["integer", "string"], "pattern": _VARIABLE},
    float: {"type": ["number", "string"], "pattern": f"{_VARIABLE}|^inf$"},
    str: {"type": ["string", "number"]},
    Path: {"type": "string"},
}
_FILES: Schema = {
    "description": "Files to lay these keys over: beside this one, or among asrkit's configs.",
    "type": ["string", "array", "null"],
    "items": {"type": "string"},
}
_CONTROL: Schema = {
    "for": {"description": "Repeat this entry for each combination of these values.", "type": ["object", "null"]},
    "when": {"description": "Keep this entry only if a $flag is set and true, or if {setting: value} matches."},
}


def recipe_schema() -> Schema:
    """In draft 7, which editors support best."""
    group = {
        "properties": {**_CONTROL, "stages": _entries("entry")},
        "additionalProperties": False,
    }
    stage = {
        "properties": {"run": {"description": "The kind of stage: a subcommand.", **_choice(STAGES)}},
        "allOf": [_for_kind(kind, _stage(kind)) for kind in STAGES],
    }
    whole_stage = {"required": ["run"], "allOf": [_for_kind(kind, {"required": _required(kind)}) for kind in STAGES]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "An asrkit recipe",
        "type": "object",
        "properties": {
            "version": {"description": "The version of the recipe format.", "const": VERSION},
            "description": {"description": "What the recipe does, in a line.", "type": "string"},
            "note": {"description": "Printed under the results.", "type": ["string", "null"]},
            "include": _FILES,
            "settings": {"description": "Values for $name, which --set can change.", "type": ["object", "null"]},
            "stages": _entries("entry"),
        },
        "additionalProperties": False,
        "if": {"required": ["include"]},
        "else": {"required": ["stages"], "properties": {"stages": _entries("whole")}},
        "definitions": {
            "entry": {"type": "object", "if": {"required": ["stages"]}, "then": group, "else": stage},
            # An entry that no included file can complete.
            "whole": {
                "if": {"required": ["stages"]},
                "then": {"properties": {"stages": _entries("whole")}},
                "else": {"if": {"required": ["config"]}, "else": whole_stage},
            },
        },
    }


def _entries(definition: str) -> Schema:
    return {
        "description": "Stages, or groups of them, by name and in order.",
        "type": "object",
        "additionalProperties": {"$ref": f"#/definitions/{definition}"},
    }


def _for_kind(kind: str, rule: Schema) -> Schema:
    return {"if": {"required": ["run"], "properties": {"run": {"const": kind}}}, "then": rule}


def _required(kind: str) -> list[str]:
    return [field.name for field in dataclasses.fields(stage_class(kind)) if is_required(field)]


def _stage(kind: str) -> Schema:
    keys = _keys(stage_class(kind))
    if kind == "prepare":
        keys["kind"] |= _choice(KINDS)
    summary = (stage_class(kind).__doc__ or "").splitlines()[0]
    common = {"run": {"description": summary}, **_CONTROL, "config": _FILES}
    return {"properties": common | keys, "additionalProperties": False}


def _keys(settings: type[Settings]) -> dict[str, Schema]:
    keys = {}
    for field in dataclasses.fields(settings):
        bounds = {word: field.metadata[name] for name, word in _BOUNDS.items() if name in field.metadata}
        keys[field.name] = {"description": field.metadata["description"], **_value(field.type), **bounds}
        if isinstance(field.default, int | float | str) and field.default != float("inf"):
            keys[field.name]["default"] = field.default
    return keys


def _choice(choices: typing.Iterable[str]) -> Schema:
    return {"if": {"type": "string", "pattern": _VARIABLE}, "else": {"enum": list(choices)}}


def _value(annotation: Any) -> Schema:
    kind = without_none(annotation)
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is not annotation:
        return {"if": {"type": "null"}, "else": _value(kind)}
    if origin is Literal:
        return _choice(arguments)
    if origin is tuple and ... in arguments:
        # One value may stand for a list of one.
        return {"if": {"type": "array"}, "then": {"items": _value(arguments[0])}, "else": _value(arguments[0])}
    if origin is tuple:
        size = {"minItems": len(arguments), "maxItems": len(arguments)}
        return {"type": ["array", "string"], "pattern": _VARIABLE, "items": [*map(_value, arguments)], **size}
    mapping = {"type": ["object", "string"], "pattern": _VARIABLE}
    if origin is dict:
        return {**mapping, "additionalProperties": _value(arguments[1])}
    if dataclasses.is_dataclass(kind):
        return {**mapping, "properties": _keys(typing.cast(type[Settings], kind)), "additionalProperties": False}
    return _SCALARS[kind]
