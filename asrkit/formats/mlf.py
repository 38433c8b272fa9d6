"""HTK's master label files."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, Place, counted
from asrkit.formats.htk_strings import escape, split_fields
from asrkit.formats.text import read_lines

log = logging.getLogger(__name__)

HEADER = "#!MLF!#"
TICKS = 10_000_000  # per second
_TIME = re.compile(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]{1,2})?")
# A bare run of digits after a label is the label of a higher level, such as the word 7.
_SCORE = re.compile(r"(-[0-9]+\.?[0-9]*|[0-9]*\.[0-9]+)([eE][-+]?[0-9]+)?")
_LABEL_FILE = re.compile(r'"[^"]*\.(lab|rec)"')


class Label(NamedTuple):
    """Times are in seconds."""

    name: str
    start: float | None = None
    end: float | None = None
    score: float | None = None


# Each utterance's labels, and where it was written.
Labelled = dict[str, tuple[list[Label], Place]]


def file_id(name: str) -> str:
    """The id that a file name or a pattern stands for: its stem, whichever way its slashes lean."""
    last = re.split(r"[/\\]", name)[-1]
    return "_".join((last.rpartition(".")[0] or last).split())


def read_mlf(path: Path) -> Labelled:
    """Of several levels, such as the states, phones and words of an alignment, the highest. Of N best, the first."""
    lines = read_lines(path)
    if next(lines, (None, ""))[1].upper() != HEADER:
        raise AsrkitError(f"a master label file must start with {HEADER}", Place(path, 1))
    utterances: Labelled = {}
    with_alternatives = layered = 0
    for place, pattern in lines:
        if pattern.upper() == HEADER:  # files that were joined
            continue
        name = _name(pattern, place)
        if name in utterances:
            raise AsrkitError(
                f"utterance '{name}' already stands on line {utterances[name][1].line}",
                place,
                cure="An id is the file name without its folder and suffix. Give each file a name of its own.",
            )
        body = _body(lines, name, place)
        first = next((index for index, (_, line) in enumerate(body) if line == "///"), len(body))
        with_alternatives += first < len(body)
        rows = [_levels(line, where) for where, line in body[:first]]
        utterances[name] = _top_level(rows), place
        layered += any(len(levels) > 1 for levels in rows)
    if with_alternatives:
        log.warning("%s: only the first alternative is read, in %s", path, counted(with_alternatives, "utterance"))
    if layered:
        log.warning("%s: only the highest level of labels is read, in %s", path, counted(layered, "utterance"))
    return utterances


def _name(pattern: str, place: Place) -> str:
    if re.search(r"""["'\s][-=]>""", pattern):
        raise AsrkitError(
            "this entry sends HTK to search a folder (-> or =>), and asrkit reads only labels that are in the file",
            place,
            cure="Gather them with: HLEd -l '*' -i all.mlf /dev/null *.lab",
        )
    quoted = len(pattern) > 1 and pattern[0] == pattern[-1] and pattern[0] in "\"'"
    if not quoted and (len(pattern.split()) > 1 or "." not in pattern[1:]):
        raise AsrkitError(f"expected a file name in quotes, such as \"*/utterance.lab\", not '{pattern}'", place)
    inside = pattern[1:-1] if quoted else pattern
    # A backslash is an escape only before what HTK escapes. Otherwise it is a Windows separator.
    inside = re.sub(r"""\\(?![0-3][0-7][0-7](?:\\[0-3][0-7][0-7])|["'\\ ])""", "/", inside)
    name = file_id(split_fields(f'"{inside}"')[0]).removeprefix("*")
    if not name or "*" in name or "?" in name:
        raise AsrkitError(f"the pattern {pattern} stands for many files", place, cure="Give each utterance an entry.")
    return name


def _body(lines: Iterator[tuple[Place, str]], name: str, start: Place) -> list[tuple[Place, str]]:
    body: list[tuple[Place, str]] = []
    for place, line in lines:
        if line == ".":
            return body
        if _LABEL_FILE.fullmatch(line):
            break
        body.append((place, line))
    raise AsrkitError(f"the labels of '{name}' never end", start, cure="Put a line with a full stop after them.")


def _levels(line: str, place: Place) -> list[Label]:
    fields = split_fields(line)
    times: list[float | None] = []
    while len(times) < 2 and len(fields) > 1 and _TIME.fullmatch(fields[0]) and line[0] not in "\"'":
        times.append(float(fields.pop(0)) / TICKS)
    start, end = [*times, None, None][:2]
    if start is not None and end is not None and end < start:
        raise AsrkitError("this label ends before it starts", place)
    levels: list[Label] = []
    for field in fields:
        if levels and levels[-1].score is None and _SCORE.fullmatch(field):
            levels[-1] = levels[-1]._replace(score=float(field))
        else:
            levels.append(Label("_".join(field.split()), start, end))
    if not all(label.name for label in levels):
        raise AsrkitError("this label is empty", place)
    return levels


def _top_level(rows: Sequence[Sequence[Label]]) -> list[Label]:
    """A label of a higher level stands on the line where it starts, and lasts until the next one."""
    depth, labels = max(map(len, rows), default=0), []
    for levels in rows:
        if len(levels) == depth:
            labels.append(levels[-1])
        elif labels:
            labels[-1] = labels[-1]._replace(end=levels[0].end)
    return labels


def mlf_lines(utterances: Mapping[str, Sequence[Label]]) -> Iterator[str]:
    yield HEADER
    for name, labels in utterances.items():
        yield quoted(f"*/{name}.lab")
        for label in labels:
            times = [str(round(time * TICKS)) for time in (label.start, label.end) if time is not None]
            # Unquoted, these would be taken for a time, for the end of the labels, or for the start of an alternative.
            word = quoted(label.name) if label.name[0] in "0123456789+-./" else escape(label.name)
            yield " ".join([*times, word, *([] if label.score is None else [f"{label.score:.6f}"])])
        yield "."


def quoted(name: str) -> str:
    """A name in double quotes, as HTK will read it back."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", name) + '"'
