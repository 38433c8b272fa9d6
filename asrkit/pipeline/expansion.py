"""A recipe's settings, `$name` substitution, `for` sweeps and `when` conditions, unrolled into plain stages."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.formats.yaml_file import MAX_DEPTH, MAX_VALUES, Document

MAX_STAGES = 5000
MAX_COMBINATIONS = 50_000  # of all sweeps, including those that `when` leaves out
MAX_EMBEDDED = 4096  # characters of a variable inside a longer text
_VARIABLE = re.compile(r"\$(?:(\$)|([A-Za-z_]\w*)|\{([A-Za-z_][\w.]*)\})")


def substitute(value: Any, place: Place, variables: Document) -> tuple[Any, Place]:
    """The value with its variables filled in, and where it came from.

    A string that is one variable and nothing else takes that variable's value, whatever its type.
    """
    filled, origin = _filled(value, place, variables)
    _size(filled, place)
    return filled, origin


def _size(value: Any, place: Place) -> int:
    """The number of values in it. Settings that each use the last one twice soon describe more than memory holds."""
    size, layer = 0, [value]
    for _ in range(MAX_DEPTH + 1):
        size += len(layer)
        inner = [part.values() if isinstance(part, dict) else part for part in layer if isinstance(part, dict | list)]
        if size + sum(map(len, inner)) > MAX_VALUES:
            raise AsrkitError(f"with its variables filled in, this holds more than {MAX_VALUES:,} values", place)
        if not (layer := list(itertools.chain.from_iterable(inner))):
            return size
    raise AsrkitError(f"with its variables filled in, this is nested more than {MAX_DEPTH} deep", place)


def _filled(value: Any, place: Place, variables: Document) -> tuple[Any, Place]:
    if isinstance(value, Document):
        filled = Document(value.place)
        for key, item in value.items():
            filled.put(key, *_filled(item, value.places[key], variables))
        return filled, place
    if isinstance(value, list):
        return [_filled(item, place, variables)[0] for item in value], place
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
    if len(str(value)) > MAX_EMBEDDED:
        raise AsrkitError(
            f"'${name}' has more than {MAX_EMBEDDED:,} characters, so it cannot be part of a longer text", place
        )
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
    unrolled, values = Document(stages.place), 0
    for name, body, place in _entries(stages, variables, _Sweeps()):
        if not re.fullmatch(r"\w[\w.+-]{0,199}", name):
            raise AsrkitError(
                f"the stage name '{name}' may hold only letters, digits and _ . + -, and 200 at most", place
            )
        if (values := values + _size(body, place)) > MAX_VALUES:
            raise AsrkitError(f"the recipe's stages hold more than {MAX_VALUES:,} values", place)
        if name in unrolled:
            raise AsrkitError(
                f"two stages are named '{name}'", place, cure="In a sweep, put its $variable in the name."
            )
        if len(unrolled) >= MAX_STAGES:
            raise AsrkitError(f"the recipe has more than {MAX_STAGES:,} stages", place)
        unrolled.put(name, body, place)
    return unrolled


def _entries(stages: Document, variables: Document, sweeps: "_Sweeps") -> Iterator[tuple[str, Document, Place]]:
    for name, place in stages.places.items():
        body = mapping(stages, name)
        for scope in sweeps.scopes(substitute(mapping(body, "for"), place, variables)[0], variables, place):
            if not _holds(body, scope):
                continue
            if "stages" in body:
                for key in body.without("for", "when", "stages"):
                    raise AsrkitError(f"a group holds only for, when and stages, not '{key}'", body.places[key])
                yield from _entries(mapping(body, "stages"), scope, sweeps)
            else:
                filled = substitute(body.without("for", "when"), place, scope)[0]
                filled.place = place
                yield str(substitute(name, place, scope)[0]), filled, place


class _Sweeps:
    def __init__(self) -> None:
        self._combinations = 0

    def scopes(self, sweep: Document, variables: Document, place: Place) -> Iterator[Document]:
        """The variables for each combination of the swept values. An entry without a sweep has one."""
        choices = [value if isinstance(value, list) else [value] for value in sweep.values()]
        self._combinations += max(1, math.prod(map(len, choices)))
        if self._combinations > MAX_COMBINATIONS:
            cure = "`for` takes every combination of its lists. Sweep fewer values at a time."
            raise AsrkitError(f"the sweeps have more than {MAX_COMBINATIONS:,} combinations", place, cure=cure)
        for values in itertools.product(*choices):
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
