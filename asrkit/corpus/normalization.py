"""Transcripts as people type them, made into plain words."""

import unicodedata
from collections.abc import Iterable

from asrkit.formats.text import APOSTROPHES


def plain_words(words: Iterable[str]) -> tuple[str, ...]:
    """In lower case and without punctuation at their ends. Apostrophes stay, as do markers like [noise] and <unk>."""
    return tuple(word for word in map(_plain, words) if word.strip("'"))


def _plain(word: str) -> str:
    word = word.lower().translate(APOSTROPHES)
    marks = "".join(c for c in word if unicodedata.category(c).startswith("P") and c != "'")
    marker = word.strip(marks.replace("[", "").replace("]", ""))
    if marker[:1] + marker[-1:] == "[]":
        return marker
    word = word.strip(marks)
    return word[1:-1].strip(marks) if len(word) > 2 and word[0] == word[-1] == "'" else word
