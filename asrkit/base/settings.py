"""Typed, frozen settings. One class gives a command's flags, a recipe's keys and a stored header's fields.

They are plain dataclasses, so that a command that reads no YAML does not wait for pydantic to load.
"""

import dataclasses
import operator
import types
import typing
from typing import Any, ClassVar, Literal, Self, dataclass_transform

from asrkit.base.errors import AsrkitError

REQUIRED: Any = dataclasses.MISSING
_BOUNDS = {
    "ge": (operator.ge, "at least"),
    "gt": (operator.gt, "more than"),
    "le": (operator.le, "at most"),
    "lt": (operator.lt, "less than"),
}


class SettingError(AsrkitError, ValueError):
    """A bad value. Whoever read the settings knows where `key` was written, and adds that."""

    def __init__(self, key: str, problem: str, *, cure: str = "") -> None:
        super().__init__(f"'{key}' {problem}", cure=cure)
        self.key, self.problem = key, problem


def setting(default: Any, description: str, **bounds: float) -> Any:
    """A field with its help text, and its bounds as ge, gt, le or lt."""
    metadata = {"description": description, **bounds}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=lambda: dict(default), metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is REQUIRED and field.default_factory is REQUIRED


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Settings:
    """Subclasses become frozen, keyword-only dataclasses. Override `check` for rules that span fields."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    __pydantic_config__: ClassVar[dict[str, Any]] = {"extra": "forbid", "coerce_numbers_to_str": True}

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, float) and value != value:
                raise SettingError(field.name, "must be a number, not nan")
            for name, (holds, words) in _BOUNDS.items():
                if name in field.metadata and value is not None and not holds(value, field.metadata[name]):
                    raise SettingError(field.name, f"must be {words} {field.metadata[name]:g}, not {value:g}")
        self.check()

    def check(self) -> None:
        """Raise SettingError if the values do not fit together."""

    def stored(self) -> dict[str, Any]:
        """The values, for a JSON header."""
        return dataclasses.asdict(self)

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """The reverse of `stored`. Absent fields take their defaults, so a default that is stored may never change."""
        fields = {field.name: field.type for field in dataclasses.fields(cls)}
        return cls(**{name: _restored(fields[name], value) for name, value in stored.items()})

    @classmethod
    def within(cls, larger: "Settings") -> Self:
        """This class's part of settings that inherit from it."""
        return cls(**{field.name: getattr(larger, field.name) for field in dataclasses.fields(cls)})


def without_none(annotation: Any) -> Any:
    """X, given `X | None` or X."""
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        others = [part for part in typing.get_args(annotation) if part is not types.NoneType]
        if len(others) == 1:
            return others[0]
    return annotation


def _restored(annotation: Any, value: Any) -> Any:
    kind = without_none(annotation)
    if value is None and kind is not annotation:
        return None
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is tuple:
        return tuple(_restored(arguments[0], item) for item in value)
    if origin is None and issubclass(kind, Settings):
        return kind.restore(value)
    if value in arguments if origin is Literal else isinstance(value, (int, float) if kind is float else kind):
        return value
    raise ValueError(f"{value!r} is not a {kind}")
