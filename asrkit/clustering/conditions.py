"""Sorting utterances into acoustic conditions without labels: the approaches A1 to A5 of Zhu, Huo and Wu."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from asrkit.acoustic.density import Occupancy, Update
from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.labeller import Activity, Evidence, Labeller, log_likelihoods, loudness_weights, voice_activity
from asrkit.base.arrays import starts_of, unfold
from asrkit.base.errors import AsrkitError, counted
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.clustering.likelihood import gaussian_of
from asrkit.frontend.batch import Batch, FeatureSource

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Segments = Literal["speech", "non_speech"]

FRAMES_PER_CLASS = 50
_VARIANCE_FLOOR = 0.01
_FIRST_PASSES, _SPLIT_PASSES, _ROUND_PASSES = 8, 3, 2
# Batches stay in memory between passes up to this many, some three hours of speech.
_KEPT_BATCHES = 100


class ConditionSettings(Settings):
    """The defaults are the paper's."""

    approach: Literal["A1", "A2", "A3", "A4", "A5"] = setting(
        "A2",
        "What tells a condition: A1, all frames; A2 and A3, speech, after a start from non-speech or from speech; "
        "A4, non-speech; A5, non-speech in training and speech in use.",
    )
    conditions: int = setting(8, "Most conditions of utterances.", ge=1, le=256)
    classes: int = setting(32, "Most classes of frames in each condition.", ge=1, le=1024)
    rounds: int = setting(10, "Most times that A1, A2 and A3 sort the utterances again.", ge=0, le=1000)


@dataclass(frozen=True)
class Conditions:
    """`labels` holds the condition of each training utterance that has frames, and `sorter` is what gave them.

    It differs from `labeller`, which is for new utterances, only in A5.
    """

    labeller: Labeller
    sorter: Labeller
    labels: dict[str, int]

    @property
    def sizes(self) -> list[int]:
        return np.bincount(list(self.labels.values()), minlength=self.labeller.conditions).tolist()


def find_conditions(source: FeatureSource, settings: ConditionSettings, jobs: Jobs, failures: Failures) -> Conditions:
    """A condition that is left without utterances is dropped, and one with few frames gets fewer classes."""
    corpus, approach = _Corpus(source, jobs), settings.approach
    corpus.report_empty(failures)
    if approach != "A3" and not corpus.lengths["non_speech"].any():
        raise SettingError(
            "approach",
            f"cannot be {approach}: that needs non-speech frames, and these features show none by a VAD or an energy",
            cure="Use A3, or a front end with c0, energy or a VAD.",
        )
    seeds, labels = _first_labels(corpus, "speech" if approach == "A3" else "non_speech", settings.conditions)
    kept, labels = corpus.occupied(labels)
    speech = corpus.fitted("speech", labels, settings.classes)
    if approach in ("A4", "A5"):
        sorter = Labeller("non-speech", speech, _chosen(seeds, kept), corpus.loudness)
    else:
        evidence: Evidence = "both" if approach == "A1" else "speech"
        non_speech = corpus.fitted("non_speech", labels, settings.classes) if approach == "A1" else None
        sorter = Labeller(evidence, speech, non_speech, corpus.loudness)
        sorter, labels = _sorted_again(corpus, sorter, labels, settings)

    labeller = replace(sorter, evidence="speech", non_speech=None) if approach == "A5" else sorter
    pairs = zip(corpus.ids, labels.tolist(), corpus.usable, strict=True)
    found = Conditions(labeller, sorter, {name: label for name, label, usable in pairs if usable})
    log.info(
        "%s, with %s utterances, and %d classes in all",
        counted(labeller.conditions, "condition"),
        ", ".join(map(str, found.sizes)),
        labeller.classes,
    )
    return found


def _first_labels(corpus: "_Corpus", segments: Segments, count: int) -> tuple[GaussianMixtures, np.ndarray]:
    """Step 1: the components of one mixture of all frames, as a state each, and each utterance's likeliest."""
    pooled = corpus.fitted(segments, np.zeros(len(corpus.ids), int), count, _FIRST_PASSES)
    seeds = GaussianMixtures.single(pooled.means, pooled.variances, pooled.floor)
    return seeds, corpus.best(lambda activity: log_likelihoods(seeds, getattr(activity, segments)))


def _sorted_again(
    corpus: "_Corpus", labeller: Labeller, labels: np.ndarray, settings: ConditionSettings
) -> tuple[Labeller, np.ndarray]:
    """Steps 3 and 4. Each round's mixtures start from those of the round before."""
    for number in range(1, settings.rounds + 1):
        fresh = corpus.best(labeller.scores)
        moved = int(np.sum((fresh != labels) & corpus.usable))
        log.info("round %d: %s moved", number, counted(moved, "utterance"))
        if not moved:
            break
        kept, labels = corpus.occupied(fresh)
        speech = corpus.refitted(_chosen(labeller.speech, kept), "speech", labels, settings.classes)
        non_speech = labeller.non_speech and corpus.refitted(
            _chosen(labeller.non_speech, kept), "non_speech", labels, settings.classes
        )
        labeller = replace(labeller, speech=speech, non_speech=non_speech)
    return labeller, labels


def _chosen(mixtures: GaussianMixtures, states: np.ndarray) -> GaussianMixtures:
    """Only these states, which are in rising order."""
    rows = np.isin(unfold(mixtures.sizes)[0], states)
    parameters = mixtures.weights[rows], mixtures.means[rows], mixtures.variances[rows]
    return GaussianMixtures(starts_of(mixtures.sizes[states]), *parameters, mixtures.floor)


class _Corpus:
    """Passes over the speech and non-speech frames of a source. Labels are arrays in the order of `ids`."""

    def __init__(self, source: FeatureSource, jobs: Jobs) -> None:
        self._source, self._jobs, self._chunks = source, jobs, source.chunks()
        self._first = starts_of([len(chunk) for chunk in self._chunks])
        self._kept: dict[int, Activity] = {}
        self.ids = [utterance.id for chunk in self._chunks for utterance in chunk]
        self.loudness = loudness_weights(source.frontend, source.dimension)
        lengths = np.hstack(list(self._each(lambda activity, _: np.stack([frames.lengths for frames in activity]))))
        self.lengths = dict(zip(Activity._fields, lengths, strict=True))
        self.usable = self.lengths["speech"] > 0

    def _each(self, work: Callable[[Activity, slice], Result]) -> Iterator[Result]:
        def one(index: int) -> Result:
            activity = self._kept.get(index)
            if activity is None:
                both = voice_activity(self._source.load(self._chunks[index]), self.loudness)
                activity = Activity(*(replace(frames, undropped=None) for frames in both))
                if index < _KEPT_BATCHES:
                    self._kept[index] = activity
            return work(activity, slice(self._first[index], self._first[index + 1]))

        return ordered_map(one, range(len(self._chunks)), self._jobs)

    def report_empty(self, failures: Failures) -> None:
        failures.total = len(self.ids)
        for problems in self._each(lambda activity, _: activity.speech.problems):
            failures.report_each(problems)
        failures.check()
        if not self.usable.any():
            raise AsrkitError("no utterance has any frames")

    def best(self, scores: Callable[[Activity], np.ndarray]) -> np.ndarray:
        """The column in which each utterance scores highest."""
        return np.concatenate(list(self._each(lambda activity, _: scores(activity).argmax(axis=1))))

    def occupied(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The conditions that have utterances, and the labels numbered among those."""
        kept = np.unique(labels[self.usable])
        return kept, np.where(self.usable, np.searchsorted(kept, labels), 0)

    def fitted(
        self, segments: Segments, labels: np.ndarray, size: int, passes: int = _SPLIT_PASSES
    ) -> GaussianMixtures:
        """A mixture for each label, grown by doubling."""
        shape = (labels.max() + 1, self._source.dimension)
        blank = GaussianMixtures.single(np.zeros(shape), np.ones(shape), np.ones(shape[1]))
        moments = self._moments(blank, segments, labels)
        pooled = moments.sum(axis=0)
        overall = gaussian_of(pooled)[1]
        floor = _VARIANCE_FLOOR * np.where(overall > 1e-10, overall, 1.0)
        # One average frame more gives a Gaussian to a condition that has no frames of this sort.
        mixtures = GaussianMixtures.single(*gaussian_of(moments + pooled / pooled[-1]), floor)
        for doubling in range(1, (size - 1).bit_length() + 1):
            mixtures = self.refitted(mixtures, segments, labels, min(2**doubling, size), passes)
        return mixtures

    def refitted(
        self, mixtures: GaussianMixtures, segments: Segments, labels: np.ndarray, size: int, passes: int = _ROUND_PASSES
    ) -> GaussianMixtures:
        """Split up to `size` components where the frames can feed them, and re-estimate."""
        frames = np.bincount(labels, self.lengths[segments], mixtures.states)
        sizes = np.minimum(size, frames // FRAMES_PER_CLASS).astype(int)
        if (sizes > mixtures.sizes).any():
            mixtures = mixtures.grown(sizes)
        for _ in range(passes):
            mixtures = mixtures.updated({"moments": self._moments(mixtures, segments, labels)}, Update())
        return mixtures

    def _moments(self, mixtures: GaussianMixtures, segments: Segments, labels: np.ndarray) -> np.ndarray:
        def one(activity: Activity, rows: slice) -> np.ndarray:
            batch: Batch = getattr(activity, segments)
            state = np.repeat(labels[rows], batch.lengths)
            occupancy = Occupancy.of(np.arange(len(state)), state, np.ones(len(state), np.float32), mixtures.states)
            return mixtures.bind(batch).accumulate(occupancy)["moments"]

        return sum(self._each(one), np.zeros((len(mixtures.weights), 2 * mixtures.dimension + 1)))
