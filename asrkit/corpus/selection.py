"""Choosing among utterances by their tags and speakers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from asrkit.base.errors import suggest
from asrkit.base.randomness import generator
from asrkit.base.settings import SettingError
from asrkit.corpus.data import Utterance

# Kaldi gives these tables other meanings.
RESERVED_TAGS = ("spk", "dur", "num_frames", "uniq")


def check_tags(tags: Mapping[str, str]) -> None:
    """Raise unless each can be stored as a table utt2TAG."""
    for tag, value in tags.items():
        if not re.fullmatch(r"\w+", tag) or tag in RESERVED_TAGS:
            raise SettingError("tags", f"cannot hold a tag named '{tag}'", cure="Use a word such as language.")
        if value.split() != [value]:
            raise SettingError("tags", f"must give '{tag}' a value of one word, not '{value}'")


def with_tags(utterances: Sequence[Utterance], where: Mapping[str, Sequence[str]]) -> list[Utterance]:
    """Those that have one of the listed values for every tag."""
    for tag, values in where.items():
        present = {utterance.tags[tag] for utterance in utterances if tag in utterance.tags}
        for value in values:
            if value not in present:
                raise SettingError("where", f"finds no utterance with {tag}={value}", cure=suggest(value, present))
    return [u for u in utterances if all(u.tags.get(tag) in values for tag, values in where.items())]


def capped(utterances: Sequence[Utterance], most: int, seed: int) -> list[Utterance]:
    """At most so many of each speaker's, chosen at random. A higher cap keeps all that a lower one does."""
    groups = defaultdict(list)
    for utterance in sorted(utterances, key=lambda u: generator(seed, "cap", u.id).random()):
        groups[utterance.voice].append(utterance)
    return [utterance for group in groups.values() for utterance in group[:most]]
