"""A recipe's settings, `$name` substitution, `for` sweeps and `when` conditions, unrolled into plain stages."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.formats.yaml_file import Document

MAX_STAGES = 5000
_VARIABLE = re.compile(r"\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_][\w.]*)\})")


def substitute(value: Any, place: Place, variables: Document) -> tuple[Any, Place]:
    """The value with its variables filled in, and where it came from.

    A string that is one variable and nothing else takes that variable's value, whatever its type.
    """
    if isinstance(value, Document):
        filled = Document(value.place)
        for key, item in value.items():
            filled.put(key, *substitute(item, value.places[key], variables))
        return filled, place
    if isinstance(value, list):
        return [substitute(item, place, variables)[0] for item in value], place
    if not isinstance(value, str):
        return value, place
    if (whole := _VARIABLE.fullmatch(value)) and not whole[1]:
        return _look_up(whole[2] or whole[3], place, variables)
    return _VARIABLE.sub(lambda match: match[1] or _as_text(match[2] or match[3], place, variables), value), place


def _look_up(name: str, place: Place, variables: Document) -> tuple[Any, Place]:
    value: Any = variables
    origin = place
    for key in name.split("."):
        if not isinstance(value, Document) or key not in value:
            raise AsrkitError(
                f"'${name}' is not set", place, cure=suggest(key, value if isinstance(value, dict) else ())
            )
        value, origin = value[key], value.places[key]
    return value, origin


def _as_text(name: str, place: Place, variables: Document) -> str:
    value = _look_up(name, place, variables)[0]
    if value is None or isinstance(value, dict | list):
        raise AsrkitError(f"'${name}' is empty, a list or a mapping, so it cannot be part of a longer text", place)
    return str(value).lower() if isinstance(value, bool) else str(value)


def mapping(parent: Document, key: str) -> Document:
    """The mapping under a key, which may be absent or empty."""
    value = parent.get(key)
    if value is None:
        return Document(parent.places.get(key, parent.place))
    if not isinstance(value, Document):
        raise AsrkitError(f"'{key}' must hold lines of `key: value`", parent.places[key])
    return value


def unroll(stages: Document, variables: Document) -> Document:
    """Every stage under its final name, in order. An entry that has `stages` of its own is a group."""
    unrolled = Document(stages.place)
    for name, body, place in _entries(stages, variables):
        if not re.fullmatch(r"\w[\w.+-]*", name):
            raise AsrkitError(f"the stage name '{name}' may hold only letters, digits and _ . + -", place)
        if name in unrolled:
            raise AsrkitError(
                f"two stages are named '{name}'", place, cure="In a sweep, put its $variable in the name."
            )
        if len(unrolled) >= MAX_STAGES:
            raise AsrkitError(f"the recipe has more than {MAX_STAGES:,} stages", place)
        unrolled.put(name, body, place)
    return unrolled


def _entries(stages: Document, variables: Document) -> Iterator[tuple[str, Document, Place]]:
    for name, place in stages.places.items():
        body = mapping(stages, name)
        for scope in _scopes(substitute(mapping(body, "for"), place, variables)[0], variables):
            if not _holds(body, scope):
                continue
            if "stages" in body:
                for key in body.without("for", "when", "stages"):
                    raise AsrkitError(f"a group holds only for, when and stages, not '{key}'", body.places[key])
                yield from _entries(mapping(body, "stages"), scope)
            else:
                filled = substitute(body.without("for", "when"), place, scope)[0]
                filled.place = place
                yield str(substitute(name, place, scope)[0]), filled, place


def _scopes(sweep: Document, variables: Document) -> Iterator[Document]:
    """The variables for each combination of the swept values."""
    for values in itertools.product(*(value if isinstance(value, list) else [value] for value in sweep.values())):
        scope = variables.without()
        for key, value in zip(sweep, values, strict=True):
            scope.put(key, value, sweep.places[key])
        yield scope


def _holds(body: Document, scope: Document) -> bool:
    """`when: $flag` asks whether a value is set and true; `when: {name: value}`, whether it is that or among those."""
    if "when" not in body:
        return True
    condition = substitute(body["when"], body.places["when"], scope)[0]
    if not isinstance(body["when"], Document):
        return bool(condition) and str(condition).lower() not in ("no", "off")
    return all(
        _look_up(name, condition.places[name], scope)[0] in (wanted if isinstance(wanted, list) else [wanted])
        for name, wanted in condition.items()
    )
