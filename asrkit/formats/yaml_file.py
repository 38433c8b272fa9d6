"""YAML as people mean it, with the place of every key.

`yes`, `no`, `on` and `010` stay text, since they are words and ids here. `1e-3` is a number. A doubled key is an error.
"""

import os
import re
from pathlib import Path
from typing import Any

import yaml

from asrkit.base.bundled import bundled, bundled_configs
from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.formats.includes import Includes
from asrkit.formats.text import read_text

MAX_CHARACTERS = 1_000_000
MAX_DEPTH = 50
MAX_VALUES = 200_000  # after aliases are expanded

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CONSTANTS = {"true": True, "false": False, "null": None, "~": None, "": None, ".inf": float("inf")}
QUOTING = 'Text that starts with one of [ { \' * & ! @ %, or that is true, false or null, needs quotes: "[noise]".'
# By a part of PyYAML's message.
_CURES = {
    "'\\t'": "YAML does not allow tabs here: use spaces.",
    "escape": "Inside double quotes a backslash is an escape. Put a Windows path in single quotes.",
    **dict.fromkeys(("expected ','", "end of stream", "cannot start any token", "alias"), QUOTING),
}


class Document(dict[str, Any]):
    """A mapping that knows where it, and each of its keys, was written."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Place] = {}

    def put(self, key: str, value: Any, place: Place) -> None:
        """Set a key, and remember where."""
        self[key], self.places[key] = value, place

    def over(self, base: "Document") -> "Document":
        """These keys laid over those of `base`. Mappings merge; anything else replaces."""
        merged = Document(self.place)
        for layer in (base, self):
            for key, value in layer.items():
                if isinstance(value, Document) and isinstance(merged.get(key), Document):
                    value = value.over(merged[key])
                merged.put(key, value, layer.places[key])
        return merged

    def without(self, *keys: str) -> "Document":
        """A copy with these keys left out."""
        rest = Document(self.place)
        for key, value in self.items():
            if key not in keys:
                rest.put(key, value, self.places[key])
        return rest


def read_document(path: Path) -> Document:
    """A file whose top level is a mapping."""
    value = parse_yaml(read_text(path), path)
    if value is None:
        return Document(Place(path))
    if not isinstance(value, Document):
        raise AsrkitError("the file must hold lines of `key: value`", path)
    return value


def find_config(name: object, place: Place) -> Path:
    """A file named relative to the one that names it, or else one of asrkit's own configs."""
    configs = bundled("configs")
    for candidate in (place.path.parent / str(name), configs / str(name), configs / f"{name}.yaml"):
        if os.path.isfile(candidate):  # noqa: PTH113 (the method can raise)
            return candidate
    cure = suggest(str(name), bundled_configs())
    raise AsrkitError(f"'{name}' is neither a file nor a bundled config", place, cure=cure)


def with_includes(document: Document) -> Document:
    """The document laid over the files that its `include` key names; of those, later ones win."""
    return _with_includes(document, Includes())


def _with_includes(document: Document, includes: Includes) -> Document:
    names = document.get("include") or []
    merged = Document(document.place)
    for name in names if isinstance(names, list) else [names]:
        path = find_config(name, document.places["include"])
        with includes.reading(path, document.places["include"]):
            merged = _with_includes(read_document(path), includes).over(merged)
    return document.without("include").over(merged)


def parse_yaml(text: str, path: Path) -> Any:
    """Documents, lists and scalars. No tag builds an object."""
    if len(text) > MAX_CHARACTERS:
        raise AsrkitError(f"the YAML has more than {MAX_CHARACTERS:,} characters", path)
    text = text.replace("\u00a0", " ").replace("\u202f", " ")
    try:
        return _Builder(path).build(yaml.compose(text, _Loader), 0)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or str(error)
        cure = next((cure for sign, cure in _CURES.items() if sign in problem), "")
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        raise AsrkitError(f"not valid YAML: {problem.splitlines()[0]}", Place(path, line + 1), cure=cure) from None
    except (ValueError, OverflowError):
        raise AsrkitError("not valid YAML: an escape names no character", path, cure=_CURES["escape"]) from None
    except RecursionError:
        raise AsrkitError(f"the YAML is nested more than {MAX_DEPTH} deep", path) from None


class _Loader(yaml.BaseLoader):
    """Stops early in a deep nest, on which the scanner is slow."""

    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self.depth += 1
        if self.depth > MAX_DEPTH + 1:
            raise RecursionError
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Builder:
    def __init__(self, path: Path) -> None:
        self.path, self.values = path, 0

    def build(self, node: yaml.Node | None, depth: int) -> Any:
        if node is None:
            return None
        place = Place(self.path, node.start_mark.line + 1)
        self.values += 1
        if depth > MAX_DEPTH:
            raise AsrkitError(f"the YAML is nested more than {MAX_DEPTH} deep", place)
        if self.values > MAX_VALUES:
            raise AsrkitError(f"with its aliases expanded, the YAML holds more than {MAX_VALUES:,} values", place)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            if node.tag.startswith("!"):
                raise AsrkitError(f"YAML takes {node.tag} for a tag", place, cure=QUOTING)
            return _text(node.value, place) if node.style else _scalar(node.value)

        document = Document(place)
        for key, value in node.value:
            where = Place(self.path, key.start_mark.line + 1)
            if not isinstance(key, yaml.ScalarNode):
                raise AsrkitError("a key must be plain text", where)
            if key.value in document:
                raise AsrkitError(f"the key '{key.value}' is already on line {document.places[key.value].line}", where)
            document.put(_text(key.value, where), self.build(value, depth + 1), where)
        bases = document.get("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, Document):
                raise AsrkitError("'<<' takes a mapping, or a list of them", place)
            document = document.without("<<").over(base.without(*document))  # as in YAML, a key replaces all its value
        return document


def _text(text: str, place: Place) -> str:
    """Escapes can spell what no file name or output can hold."""
    if not text.isprintable() and re.search("[\0\ud800-\udfff]", text):
        raise AsrkitError("an escape names no character", place, cure=_CURES["escape"])
    return text


def _scalar(text: str) -> Any:
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) and not text.isdigit() else text
