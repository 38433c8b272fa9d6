"""A first model from transcribed features alone."""

import logging
from collections.abc import Sequence

import numpy as np

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.shapes import Layout

log = logging.getLogger(__name__)

PHONE_STATES = 3
_FRAMES_PER_WORD_STATE = 4
_WORD_STATES = (3, 16)


def flat_start(
    source: StoredFeatures, lexicon: Lexicon, layout: Layout, whole_words: bool, variance_floor: float, jobs: Jobs
) -> Model:
    """Every state gets the mean and variance of all the frames. The floor is that share of the variance."""
    sizes = word_sizes(source, lexicon) if whole_words else dict.fromkeys(lexicon.units, PHONE_STATES)
    topology, tying = layout.build(sizes)
    mean, variance = _moments(source, jobs)
    states = (int((~tying.roots).max()) + 1, 1)
    density = GaussianMixtures.single(np.tile(mean, states), np.tile(variance, states), variance_floor * variance)
    return Model(source.frontend, lexicon, topology, tying, density, flat=True)


def _moments(source: StoredFeatures, jobs: Jobs) -> tuple[np.ndarray, np.ndarray]:
    def sums(chunk: Sequence[Utterance]) -> np.ndarray:
        frames = source.load(chunk).frames.astype(float)
        return np.stack(
            [np.full(source.dimension, len(frames)), frames.sum(axis=0), np.einsum("td,td->d", frames, frames)]
        )

    count, total, squares = sum(ordered_map(sums, source.chunks(), jobs), np.zeros((3, source.dimension)))
    if not count[0]:
        raise AsrkitError("no utterance has any frames", source.folder)
    mean = total / count
    variance = squares / count - mean**2
    constant = variance <= 1e-10 * np.maximum(1, mean**2)
    if constant.all():
        raise AsrkitError(
            "every frame is the same, so there is nothing to learn", source.folder, cure="Is the audio digital silence?"
        )
    if constant.any():
        log.warning("these feature values never change (counting from 0): %s", np.flatnonzero(constant).tolist())
    return mean, np.where(constant, 1.0, variance)


def word_sizes(source: StoredFeatures, lexicon: Lexicon) -> dict[str, int]:
    """States for each word: one per four frames of its usual length, but few enough for nearly all utterances to fit.

    The lengths are those that best add up to the lengths of the utterances.
    """
    words = list(lexicon.entries)
    number = {word: index for index, word in enumerate(words)}
    usable = [u for u in source.utterances if u.words and source.entries[u.id].frames]
    if not usable:
        return dict.fromkeys(words, _WORD_STATES[0])
    frames = np.array([source.entries[u.id].frames for u in usable], float)
    said_in = np.array([index for index, u in enumerate(usable) for _ in u.words or ()])
    word = np.array([number[lexicon.find(token) or token] for u in usable for token in u.words or ()])

    length = np.ones(len(words))
    for _ in range(20):
        stretch = frames / np.bincount(said_in, length[word])
        length *= np.bincount(word, stretch[said_in], len(words)) / np.maximum(
            np.bincount(word, minlength=len(words)), 1
        )
    states = np.clip(np.rint(length / _FRAMES_PER_WORD_STATE), *_WORD_STATES)
    room = np.quantile(frames / np.bincount(said_in, states[word]), 0.005)
    states = np.maximum(np.floor(states * min(1, room)), _WORD_STATES[0])
    return dict(zip(words, states.astype(int).tolist(), strict=True))
