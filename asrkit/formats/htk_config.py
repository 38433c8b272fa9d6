"""HTK's configuration files: lines of `[MODULE:] KEY = VALUE`."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.includes import Includes
from asrkit.formats.text import parse_number, read_lines

SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s#]+))\s*(?:#.*)?""")
_INCLUDE = re.compile(r'#include\s+"([^"]+)"')


class Setting(NamedTuple):
    """The module and the key are in capitals. A setting for every module has the module ''."""

    module: str
    key: str
    text: str
    place: Place

    @property
    def number(self) -> float:
        return parse_number(self.text, self.key, self.place)

    @property
    def whole(self) -> int:
        if self.number % 1:
            raise AsrkitError(f"{self.key} must be a whole number, not {self.text}", self.place)
        return int(self.number)

    @property
    def flag(self) -> bool:
        if self.text.upper() not in ("T", "TRUE", "F", "FALSE"):
            raise AsrkitError(f"{self.key} must be T or F, not {self.text}", self.place)
        return self.text[0] in "Tt"


def read_config(path: Path, includes: Includes | None = None) -> list[Setting]:
    """In the order written, with those of any #include in its place."""
    settings: list[Setting] = []
    includes = includes or Includes()
    for place, line in read_lines(path):
        if match := _INCLUDE.match(line):
            included = Path(match[1]) if os.path.isfile(match[1]) else path.parent / match[1]  # noqa: PTH113
            with includes.reading(included, place):
                settings += read_config(included, includes)
        elif match := SETTING.fullmatch(line):
            settings.append(Setting((match[1] or "").upper(), match[2].upper(), match[match.lastindex or 0], place))
        elif not line.startswith("#"):
            raise AsrkitError(f"expected KEY = VALUE, not '{line}'", place, cure="A comment starts with #.")
    return settings


def config_line(key: str, value: object) -> str:
    if isinstance(value, bool):
        value = "T" if value else "F"
    elif isinstance(value, float):
        value = repr(float(f"{value:.12g}"))
    return f"{key} = {value}"
