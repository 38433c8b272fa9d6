"""HTK's quoting of names: in single or double quotes, or with backslashes and octal bytes."""

import re

from asrkit.formats.text import composed

_FIELD = re.compile(r""""((?:\\.|[^"\\])*)"(?!\S)|'((?:\\.|[^'\\])*)'(?!\S)|((?:\\.|\S)+)""")
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)", re.DOTALL)


def split_fields(line: str) -> list[str]:
    """A line's names. A quote that is never closed, as in 'em, is taken as a letter, although HTK would refuse it."""
    if not any(mark in line for mark in "\\\"'"):
        return line.split()
    return [unescape(match[match.lastindex or 0]) for match in _FIELD.finditer(line)]


def unescape(name: str) -> str:
    """Octal bytes are read as UTF-8 or, failing that, as Latin-1."""
    if "\\" not in name:
        return name
    data = _ESCAPE.sub(lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], name.encode())
    try:
        return composed(data.decode())
    except UnicodeDecodeError:
        return data.decode("latin-1")


def escape(name: str) -> str:
    """A name as HTK will read it back."""
    return re.sub(r"""^["']|\\|\s""", r"\\\g<0>", name)
