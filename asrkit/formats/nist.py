"""Reading NIST's transcripts: trn has `word word (id)`, and CTM has `id channel start duration word [confidence]`."""

import re
from collections import defaultdict
from collections.abc import Sequence

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.mlf import Label, Labelled
from asrkit.formats.text import parse_number

Lines = Sequence[tuple[Place, str]]
# Sphinx puts a score after the id.
_TRN = re.compile(r"(.*)\(\s*([^\s()]+)(?:\s+-?[0-9]+)?\s*\)")
_CTM = re.compile(r"\S+\s+\S+\s+([0-9]*[.,]?[0-9]+)\s+([0-9]*[.,]?[0-9]+)\s+\S+(\s+\S+){0,3}")


def without_comments(lines: Lines) -> Lines:
    return [(place, line) for place, line in lines if not line.startswith(";;")]


def looks_like_trn(lines: Lines) -> bool:
    """Whether most lines end in an id of their own. A tag such as (noise) would recur."""
    return 2 * len({match[2] for _, line in lines if (match := _TRN.fullmatch(line))}) > len(lines)


def looks_like_ctm(lines: Lines) -> bool:
    """Whether most lines have two times, of which some have a fraction. `id 1 2 3 4` is a string of digits."""
    times = [match[1] + match[2] for _, line in lines if (match := _CTM.fullmatch(line))]
    return 2 * len(times) > len(lines) and not all(map(str.isdigit, times))


def parse_trn(lines: Lines) -> Labelled:
    utterances: Labelled = {}
    for place, line in lines:
        if not (match := _TRN.fullmatch(line)):
            raise AsrkitError("this line of a trn file has no id", place, cure="Write: word word ... (id)")
        words, name = match[1].split(), match[2]
        if "{" in words and "/" in words:
            raise AsrkitError("alternatives, as in { a / b }, cannot be scored", place, cure="Choose one of them.")
        labels = [Label(word) for word in words]
        if utterances.setdefault(name, (labels, place))[0] != labels:
            raise AsrkitError(f"'{name}' already stands on line {utterances[name][1].line} with other words", place)
    return utterances


def parse_ctm(lines: Lines) -> Labelled:
    """Words are put in the order of their times. A recording with several channels gives the ids ID-CHANNEL."""
    recordings: dict[str, Labelled] = defaultdict(dict)
    for place, line in lines:
        fields = line.split()
        if not 5 <= len(fields) <= 8:
            raise AsrkitError("expected: id channel start duration word", place)
        if fields[4].upper() == "<ALT_BEGIN>":
            raise AsrkitError("alternatives (<ALT_BEGIN>) cannot be scored", place, cure="Choose one of them.")
        start, duration = parse_number(fields[2], "the start", place), parse_number(fields[3], "the duration", place)
        if min(start, duration) < 0:
            raise AsrkitError("a start or a duration cannot be negative", place)
        recordings[fields[0]].setdefault(fields[1], ([], place))[0].append(Label(fields[4], start, start + duration))
    return {
        name if len(channels) == 1 else f"{name}-{channel}": (sorted(labels, key=lambda w: w.start or 0), place)
        for name, channels in recordings.items()
        for channel, (labels, place) in channels.items()
    }
