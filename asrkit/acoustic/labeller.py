"""The acoustic condition of an utterance, and the class of each of its frames, from the frames alone.

Equation numbers are those of Zhu, Huo and Wu, "A study of switching state segmentation in segmental switching linear
Gaussian hidden Markov models for robust speech recognition".
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.base.arrays import ints, starts_of, unfold
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend
from asrkit.kernels.gaussians import MixtureScorer

Evidence = Literal["speech", "non-speech", "both"]
QUIET_SHARE = 0.25


def loudness_weights(frontend: Frontend, dimension: int) -> np.ndarray | None:
    """(dimension): a frame's product with these rises with its energy. None if the features do not tell."""
    weights = np.zeros(dimension)
    if frontend.kind == "fbank":
        weights[: frontend.filters] = 1
    elif frontend.kind != "external" and (frontend.c0 or frontend.energy or frontend.has_vad):
        weights[frontend.cepstra] = 1
    return weights if weights.any() else None


class Activity(NamedTuple):
    """The frames of a batch's utterances that are speech, and those that are not."""

    speech: Batch
    non_speech: Batch


def voice_activity(batch: Batch, loudness: np.ndarray | None) -> Activity:
    """By the front end's VAD. Where there is none, or it calls a whole utterance one thing, the quietest quarter of the
    utterance is non-speech; and if the loudness is unknown too, all of it is speech.
    """
    whole = batch.whole
    speech = np.ones(len(batch.frames), bool) if batch.speech is None else batch.speech.copy()
    non_speech = np.zeros(len(whole.frames), bool) if whole.speech is None else ~whole.speech
    both = (np.diff(starts_of(speech)[batch.offsets]) > 0) & (np.diff(starts_of(non_speech)[whole.offsets]) > 0)
    for index in np.flatnonzero(~both).tolist():
        speech[batch.rows(index)], non_speech[whole.rows(index)] = True, False
        if loudness is not None:
            rising = np.argsort(np.einsum("td,d->t", batch.features(index), loudness), kind="stable")
            quiet = rising[: int(QUIET_SHARE * len(rising))]
            # Frames are dropped only where the VAD found both, so these have the same places in the whole.
            speech[batch.offsets[index] + quiet], non_speech[whole.offsets[index] + quiet] = False, True
    return Activity(batch if speech.all() else batch.keeping(speech), whole.keeping(non_speech))


def log_likelihoods(mixtures: GaussianMixtures, batch: Batch) -> np.ndarray:
    """(utterances, states): of all of an utterance's frames."""
    table, utterance = mixtures.bind(batch).scorer.table(), unfold(batch.lengths)[0]
    return np.stack([np.bincount(utterance, scores, len(batch.utterances)) for scores in table.T], axis=1)


@dataclass(frozen=True)
class Labeller:
    """Each mixture is a condition, and each component of `speech` a class. `evidence` is what decides the condition."""

    evidence: Evidence
    speech: GaussianMixtures
    non_speech: GaussianMixtures | None = None
    loudness: np.ndarray | None = None  # for `voice_activity`

    @property
    def conditions(self) -> int:
        return self.speech.states

    @property
    def classes(self) -> int:
        return len(self.speech.weights)

    def scores(self, activity: Activity) -> np.ndarray:
        """(utterances, conditions): the logs of the products in equations 1, 3 and 4."""
        scores = np.zeros((len(activity.speech.utterances), self.conditions))
        if self.evidence != "non-speech":
            scores += log_likelihoods(self.speech, activity.speech)
        if self.evidence != "speech" and self.non_speech:
            scores += log_likelihoods(self.non_speech, activity.non_speech)
        return scores

    def conditions_of(self, batch: Batch) -> np.ndarray:
        """(utterances)"""
        return self.scores(voice_activity(batch, self.loudness)).argmax(axis=1)

    def classes_of(self, batch: Batch) -> np.ndarray:
        """(frames): the likeliest component of the speech mixture of the utterance's condition (equation 2)."""
        return MixtureScorer(self.speech.packed, batch.frames).likeliest(batch.offsets, ints(self.conditions_of(batch)))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        arrays = nested("speech", self.speech.stored()[1])
        if self.non_speech:
            arrays.update(nested("non_speech", self.non_speech.stored()[1]))
        if self.loudness is not None:
            arrays["loudness"] = self.loudness
        return {"evidence": self.evidence}, arrays

    @staticmethod
    def restore(header: Mapping[str, Any], arrays: Arrays) -> "Labeller":
        evidence, loudness = header["evidence"], arrays.get("loudness")
        require(evidence in get_args(Evidence), f"conditions are told by '{evidence}', which may need a later asrkit")
        speech, non_speech = GaussianMixtures.restore({}, part("speech", arrays)), None
        if evidence != "speech":
            non_speech = GaussianMixtures.restore({}, part("non_speech", arrays))
            fits = (non_speech.states, non_speech.dimension) == (speech.states, speech.dimension)
            require(fits, "the mixtures of speech and of non-speech do not fit each other")
        if loudness is not None:
            require(loudness.shape == (speech.dimension,) and np.isfinite(loudness).all(), "the loudness does not fit")
        return Labeller(evidence, speech, non_speech, loudness)
