"""Estimating back-off n-gram models.

Both kinds of smoothing interpolate. An n-gram keeps part of its count, and all that its history did not hand out is
shared by the next lower order, down to a uniform distribution over the vocabulary:

    P(w | h) = kept(h w) / total(h) + backoff(h) P(w | h without its first word)

Chen and Goodman, "An empirical study of smoothing techniques for language modeling" (1998), describe both.
"""

import logging
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count as counter
from typing import Literal, NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.formats.arpa import BEGIN, END, UNKNOWN, Gram, Ngrams

log = logging.getLogger(__name__)

# For counts of 1, 2, and 3 or more, where a text is too small or too regular to give its own.
FIXED_DISCOUNTS = (0.5, 1.0, 1.5)


class Estimation(Settings):
    """How counts become a model."""

    order: int = setting(3, "The longest n-grams: 2 for bigrams, 3 for trigrams.", ge=1, le=20)
    smoothing: Literal["kneser-ney", "witten-bell"] = setting(
        "kneser-ney", "Interpolated modified Kneser-Ney, or interpolated Witten-Bell."
    )
    min_counts: tuple[int, ...] = setting(
        (), "Leave out what was seen less often: a count for words, one for bigrams, and so on. The last one repeats."
    )

    def check(self) -> None:
        if len(self.min_counts) > self.order:
            raise SettingError("min_counts", f"has {len(self.min_counts)} counts, and the order is {self.order}")
        if list(self.min_counts) != sorted(self.min_counts) or min(self.min_counts, default=1) < 1:
            raise SettingError("min_counts", "must be at least 1 and must not fall", cure="For example: 1,1,2")

    def min_count(self, order: int) -> int:
        return (1, *self.min_counts)[min(order, len(self.min_counts))]


class _Grams(NamedTuple):
    """The distinct n-grams of one order, sorted. `history` and `shorter` are indices into the order below."""

    history: np.ndarray  # without the last word
    shorter: np.ndarray  # without the first word
    word: np.ndarray  # the last word
    seen: np.ndarray
    opening: np.ndarray  # bool: it starts with <s>


def estimate(
    sentences: Iterable[Sequence[str]],
    settings: Estimation,
    vocabulary: Iterable[str] = (),
    spelling: Callable[[str], str | None] = lambda word: None,
) -> Ngrams:
    """The words of `vocabulary` get a probability even if unseen. `spelling` may give a word another name."""
    words, tokens = _numbered(sentences, {*vocabulary, BEGIN, END}, spelling, settings.min_count(1))
    levels = _count(tokens, len(words), words.index(BEGIN), settings.order)
    model, names = Ngrams([], {}), np.array(words, object)
    lower, columns = np.array([1 / (len(words) - 1)]), list[np.ndarray]()
    histories: list[Gram] = []
    listed = np.zeros(1, bool)
    for order, grams in enumerate(levels, 1):
        counts = _smoothing_counts(levels, order, settings)
        kept, total = _kept(counts, grams.history, len(lower), order, settings)
        stays = grams.seen >= (settings.min_count(order) if order > 1 else 0)
        if not stays.any():
            break
        share = kept * stays / total[grams.history]
        backoff = 1 - np.bincount(grams.history, share, len(lower))
        lower = share + backoff[grams.history] * lower[grams.shorter]

        continued = np.bincount(grams.history[stays], minlength=len(backoff))[listed] > 0
        weights = np.log(backoff[listed]).tolist()
        model.backoffs.update((histories[index], weights[index]) for index in np.flatnonzero(continued).tolist())
        columns = [*(column[grams.history] for column in columns), grams.word]
        histories, listed = list(zip(*(names[column[stays]].tolist() for column in columns), strict=True)), stays
        model.probabilities.append(dict(zip(histories, np.log(lower[stays]).tolist(), strict=True)))
    model.probabilities[0][BEGIN,] = -np.inf
    if model.order < settings.order:
        log.warning("no %d-gram is seen often enough, so the model has the order %d", model.order + 1, model.order)
    return model


def _numbered(
    sentences: Iterable[Sequence[str]], required: set[str], spelling: Callable[[str], str | None], min_count: int
) -> tuple[list[str], np.ndarray]:
    """The sorted vocabulary, and the text as indices into it, with <s> and </s> round each sentence."""
    numbers: defaultdict[str, int] = defaultdict(counter().__next__)
    text = array("i")
    for sentence in sentences:
        text.extend(map(numbers.__getitem__, (BEGIN, *sentence, END)))
    if len(numbers) <= 2:
        raise AsrkitError("the text holds no words")
    tokens = np.asarray(text)
    names = [word if word in (BEGIN, END) else spelling(word) or word for word in numbers]
    seen: defaultdict[str, int] = defaultdict(int)
    for name, times in zip(names, np.bincount(tokens).tolist(), strict=True):
        seen[name] += times
    if rare := {name for name, times in seen.items() if times < min_count} - required:
        log.info("%s seen fewer than %d times: counted as %s", counted(len(rare), "word"), min_count, UNKNOWN)
        names = [UNKNOWN if name in rare else name for name in names]
    words = sorted({*names, *required})
    index = {word: number for number, word in enumerate(words)}
    return words, np.array([index[name] for name in names])[tokens]


def _count(tokens: np.ndarray, words: int, begin: int, order: int) -> list[_Grams]:
    every, nothing = np.arange(words), np.zeros(words, np.int64)
    levels = [_Grams(nothing, nothing, every, np.bincount(tokens[tokens != begin], minlength=words), every == begin)]
    # The index of the n-gram that ends at each token, or -1 if the sentence has fewer tokens so far.
    ending = tokens
    while len(levels) < order and len(ends := np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != begin)) + 1):
        keys, which, seen = np.unique(ending[ends - 1] * words + tokens[ends], return_inverse=True, return_counts=True)
        history, shorter = keys // words, np.empty(len(keys), np.int64)
        shorter[which] = ending[ends]
        levels.append(_Grams(history, shorter, keys % words, seen, levels[-1].opening[history]))
        ending = np.full(len(tokens), -1)
        ending[ends] = which
    return levels


def _smoothing_counts(levels: Sequence[_Grams], order: int, settings: Estimation) -> np.ndarray:
    """Below the top order, Kneser-Ney counts the distinct words that come before an n-gram, if any can."""
    grams = levels[order - 1]
    if settings.smoothing == "witten-bell" or order == len(levels):
        return grams.seen
    return np.where(grams.opening, grams.seen, np.bincount(levels[order].shorter, minlength=len(grams.seen)))


def _kept(
    counts: np.ndarray, history: np.ndarray, histories: int, order: int, settings: Estimation
) -> tuple[np.ndarray, np.ndarray]:
    """What each n-gram keeps of its count, and each history's total."""
    if settings.smoothing == "witten-bell":
        return counts, np.bincount(history, counts + (counts > 0), histories)
    if (amounts := discounts(counts)) is None:
        log.info("the counts of the %d-grams give no discounts: using %g, %g and %g", order, *FIXED_DISCOUNTS)
    taken = np.array([0, *(amounts or FIXED_DISCOUNTS)])[np.minimum(counts, 3)]
    return counts - taken, np.bincount(history, counts, histories)


def discounts(counts: np.ndarray) -> tuple[float, ...] | None:
    """For counts of 1, 2, and 3 or more. None unless each lies between zero and its count."""
    times = np.bincount(np.minimum(counts, 5), minlength=5).tolist()
    if not all(times[1:5]):
        return None
    scale = times[1] / (times[1] + 2 * times[2])
    amounts = tuple(count - (count + 1) * scale * times[count + 1] / times[count] for count in (1, 2, 3))
    return amounts if min(amounts) > 1e-6 else None
