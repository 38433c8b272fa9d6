"""Pronunciations from spelling, in any script. A unit is a letter with its accents, or a vowel sign."""

import logging
import unicodedata
from collections.abc import Collection, Iterable

from asrkit.base.errors import counted, listed
from asrkit.formats.text import folded
from asrkit.graph.lexicon import Lexicon, Pronunciation

log = logging.getLogger(__name__)

# Unicode's combining classes for the marks that change a letter and are no sound themselves: overlays, nukta, voicing,
# virama, dagesh and shin dots, shadda and sukun, Thai and Lao tones, and accents. The other marks are vowel signs.
_MODIFIERS = frozenset((*range(1, 10), *range(21, 27), 33, 34, 107, 122, *range(200, 255)))
# Arabic's stretching stroke, the placeholder that starts a Hangul vowel, and the grapheme joiner.
_SOUNDLESS = "\u0640\u110b\u034f"


def graphemes(word: str) -> tuple[str, ...]:
    """A word's units, in lower case. A marker such as [noise] is one unit, as is a word of punctuation alone."""
    if len(word) > 2 and word[0] + word[-1] in ("[]", "<>"):
        return (word.casefold(),)
    # Folding a Turkish dotted capital I leaves its dot behind.
    text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", word).casefold()).replace("i\u0307", "i")
    units: list[str] = []
    letter = None
    for character in filter(_is_sounded, text):
        if letter is not None and unicodedata.combining(character) in _MODIFIERS:
            units[letter] += character
            continue
        if unicodedata.category(character)[0] != "M":
            letter = len(units)
        units.append(character)
    return tuple(unicodedata.normalize("NFC", unit) for unit in units) or (word,)


def _is_sounded(character: str) -> bool:
    category = unicodedata.category(character)
    if category[0] in "PZ" or category in ("Cc", "Cf", "Sk") or character in _SOUNDLESS:
        return False
    return "VARIATION SELECTOR" not in unicodedata.name(character, "")


def graphemic_lexicon(trained: Iterable[str], extra: Iterable[str] = (), reserved: Collection[str] = ()) -> Lexicon:
    """For the words of the transcripts, and for the `extra` words that their units can spell.

    No unit takes a `reserved` name. Words that differ only in letter case are one word, spelt as it first was.
    """

    def spelled(word: str) -> list[str]:
        units = list(graphemes(word))
        for index in range(len(units)):
            while units[index] in reserved:
                units[index] += "_"
        return units

    entries = {word: spelled(word) for word in Lexicon.whole_words(trained).entries}
    if unspelt := [word for word, units in entries.items() if word[0] not in "[<" and not all(map(_is_letter, units))]:
        log.warning("digits and symbols are units here, and are better written out as words: %s", listed(unspelt))

    known, present = {unit for units in entries.values() for unit in units}, set(map(folded, entries))
    unspeakable = []
    for word in Lexicon.whole_words(word for word in extra if folded(word) not in present).entries:
        # A letter that training never saw with this accent borrows the model of the plain one.
        units = [unit if unit in known else unicodedata.normalize("NFD", unit)[0] for unit in spelled(word)]
        if known.issuperset(units):
            entries[word] = units
        else:
            unspeakable.append(word)
    if unspeakable:
        size = counted(len(unspeakable), "word")
        log.warning("%s left out, for letters that no transcript has: %s", size, listed(unspeakable))
    return Lexicon.of((word, Pronunciation(tuple(units))) for word, units in entries.items())


def _is_letter(unit: str) -> bool:
    return unicodedata.category(unit[0])[0] in "LM"
