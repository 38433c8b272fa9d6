"""String-level minimum classification error (MCE) training, by generalised probabilistic descent over N-best lists.

With g0 the score of the best path that says an utterance's transcript, and g1 to gN those of its best rivals,

    d = -g0 + log(sum of exp(eta * gn) / N) / eta,        loss = 1 / (1 + exp(-alpha * d + beta)).

A path's score depends on the density only through the states along it. The gradient is therefore that of a
log density weighted by signed occupancies, which any density can follow with `accumulate` and `ascended`. With scenes,
each string's path is in the scene that suits it best, and the states along it are that scene's substates.
"""

import itertools
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.density import Occupancy, Statistics
from asrkit.acoustic.model import Model, Search
from asrkit.base.arrays import greatest, ints, starts_of
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.base.randomness import generator
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.corpus.data import Utterance
from asrkit.formats.archive import nested, part
from asrkit.frontend.batch import Batch, FeatureSource
from asrkit.graph.compile import Graph
from asrkit.graph.words import NO_WORD, WordGraph
from asrkit.search.alignment import BEAM, transcribed, transcript_graph
from asrkit.search.course import bound
from asrkit.search.decoder import Decoder
from asrkit.search.nbest import best_paths
from asrkit.search.paths import Path
from asrkit.search.scenes import ScenePath
from asrkit.training.accumulate import Sums
from asrkit.training.checkpoint import NOWHERE, Checkpoint

log = logging.getLogger(__name__)

# The utterances that one thread takes. Sums are made batch by batch, so this number settles a model's last digits.
_BATCH_UTTERANCES = 16
# A rival this far down the sigmoid adds less than 0.007 to the loss.
_NEGLIGIBLE_LOGIT = 5.0


class MceSettings(Settings):
    """The first five defaults are those of Zhu, Huo and Wu."""

    epochs: int = setting(5, "Passes over the data.", ge=1, le=1000)
    rivals: int = setting(8, "The N of the lists of wrong strings.", ge=1, le=1000)
    alpha: float = setting(0.05, "Slope of the loss, per unit of log likelihood.", gt=0, le=1e3)
    beta: float = setting(0.0, "Offset of the loss; below zero it asks for a margin.", ge=-1e3, le=1e3)
    eta: float = setting(0.05, "How far the best rival outweighs the others.", ge=1e-6, le=1e3)
    step_sizes: tuple[float, ...] = setting((), "The first step sizes to try. By default, 0.3, 1 and 3.")
    group: int = setting(32, "Utterances between updates.", ge=1)

    def check(self) -> None:
        if not all(0 < size <= 1e6 for size in self.step_sizes):
            raise SettingError("step_sizes", "must lie above 0, and be a million at most")


class Said(NamedTuple):
    """A word string's best path: its score, and the tied state or substate at each frame."""

    score: float
    states: np.ndarray


class Trial(NamedTuple):
    """The outcome of an epoch. The loss is the mean over the training utterances, as the epoch met them."""

    step_size: float
    epoch: int
    loss: float
    wer: float


def smoothed_error(right: float, rivals: np.ndarray, settings: MceSettings) -> tuple[float, np.ndarray]:
    """The loss, and its derivative by each rival's score. That by the right score is minus their sum."""
    shares = np.exp(settings.eta * (rivals - rivals.max()))
    distance = rivals.max() + math.log(shares.sum() / settings.rivals) / settings.eta - right
    loss = 0.5 + 0.5 * math.tanh(0.5 * (settings.alpha * distance - settings.beta))
    return loss, settings.alpha * loss * (1 - loss) * shares / shares.sum()


def language_score(words: WordGraph, sentence: Sequence[str]) -> float:
    """The best log probability with which a word graph accepts the sentence; -inf if it does not."""

    def advanced(scores: np.ndarray, word: int) -> np.ndarray:
        arcs = words.word == word
        return greatest(words.target[arcs], scores[words.source[arcs]] + words.log_probability[arcs], len(scores))

    scores = np.full(len(words.final), -np.inf)
    scores[words.starts] = 0
    for word in sentence:
        if word not in words.words:
            return -math.inf
        while ((reached := advanced(scores, NO_WORD)) > scores).any():
            scores = np.maximum(scores, reached)
        scores = advanced(scores, words.words.index(word))
    return float(np.max(scores + words.closed_finals()))


def narrowed(search: Search, words: WordGraph, settings: MceSettings) -> Search:
    """With a beam no wider than the rivals that matter need. It leaves room for what a path pays on entering a word."""
    entry = -search.word_penalty - search.lm_weight * float(words.log_probability.min(initial=0))
    reach = (_NEGLIGIBLE_LOGIT + max(-settings.beta, 0)) / settings.alpha
    return replace(search, beam=min(search.beam, reach + max(entry, 0)))


class Criterion:
    """The loss and its gradient, for models that differ from this one only in their densities.

    A path keeps to one scene here, even if the search would let it switch.
    """

    def __init__(self, model: Model, words: WordGraph, search: Search, settings: MceSettings) -> None:
        if model.gaps and model.gaps.form.endswith("interpolated"):
            raise AsrkitError(
                "an interpolated score belongs to no frame, so MCE has no gradient for it",
                cure="Train with the form `timed` of `asrkit init gaps`, and change the form afterwards.",
            )
        self.words, self.graph, self.settings = words, model.compile(words), settings
        self.search = replace(search, switch_cost=math.inf)

    def sums(self, model: Model, batch: Batch) -> Sums:
        """The keys are loss, utterances, and density.* for the statistics along which the loss falls."""
        batch, loss, used = transcribed(batch), 0.0, 0
        problems = dict(batch.problems)
        none, contested, first = np.empty(0, np.int32), list[int](), 0
        # Frames of the contested utterances, the right states, a rival's states, and weights.
        differences: list[tuple[np.ndarray, ...]] = [(none, none, none, np.empty(0))]
        for index, (right, rivals) in enumerate(self._contests(model, batch)):
            if isinstance(right, str):
                problems.setdefault(batch.utterances[index].id, right)
                continue
            used += 1
            if not rivals:
                continue
            error, slopes = smoothed_error(right.score, np.array([rival.score for rival in rivals]), self.settings)
            # Wherever a rival is in the right state, its part of the gradient cancels.
            states = np.stack([rival.states for rival in rivals])
            rival, frame = np.nonzero(states != right.states)
            differences.append((first + frame, right.states[frame], states[rival, frame], slopes[rival]))
            contested.append(index)
            loss, first = loss + error, first + len(right.states)

        frames, *sides, weights = map(np.concatenate, zip(*differences, strict=True))
        emissions = bound(model, _only(batch, contested or [0]))  # a batch cannot be empty
        # The kernels skip shares of a frame that are negligible beside 1, so the largest weight is scaled to that.
        unit, size = weights.max(initial=1e-30), model.density.states * (len(model.density.scenes) or 1)
        wanted, unwanted = (emissions.accumulate(_merged(frames, side, weights / unit, size)) for side in sides)
        downhill: Statistics = {name: unit * (wanted[name] - unwanted[name]) for name in wanted}
        return Sums({"loss": np.array(loss), "utterances": np.array(used), **nested("density", downhill)}, problems)

    def _contests(self, model: Model, batch: Batch) -> Iterator[tuple[Said | str, list[Said]]]:
        """For each utterance, the right path or the reason that there is none, and the rivals."""
        lexicon, most = model.lexicon, self.settings.rivals

        def printed(words: Sequence[str]) -> list[str]:
            return [output for word in words if (output := lexicon.outputs.get(word, word))]

        for index, paths in enumerate(best_paths(Decoder(model, self.graph, self.search), most + 1, batch)):
            sentence = [lexicon.find(word) or word for word in batch.utterances[index].words or ()]
            right, rivals, wanted = None, [], printed(sentence)
            for path in paths:
                labels = self.graph.labels[path.nodes]
                if printed([self.graph.words[label] for label in labels[labels >= 0].tolist()]) == wanted:
                    right = _said(path, self.graph, model)
                else:
                    rivals.append(_said(path, self.graph, model))
            yield right or self._forced(model, batch, index, sentence), rivals[:most]

    def _forced(self, model: Model, batch: Batch, index: int, sentence: Sequence[str]) -> Said | str:
        """The right path where the list lacks it, with the score that it would have had there."""
        utterance = batch.utterances[index]
        if utterance.id in batch.problems:
            return batch.problems[utterance.id]
        language = language_score(self.words, sentence)
        if language == -math.inf:
            return "the grammar or language model does not allow its transcript"
        graph = transcript_graph(model, [utterance])
        search = replace(self.search, word_penalty=0.0, beam=max(self.search.beam, BEAM), max_active=0)
        alone = _only(batch, [index])
        decoder = Decoder(model, graph, search)
        # The list's own search comes first, so that the path crosses any gaps as its rivals do.
        path = next(iter(best_paths(decoder, 1, alone)[0]), None)
        if path is None:
            ((path, problem),) = decoder.paths(alone, states=True)
            if problem or path is None:
                return str(problem)
        score, states = _said(path, graph, model)
        return Said(score + self.search.lm_weight * language + self.search.word_penalty * len(sentence), states)


def _only(batch: Batch, indices: list[int]) -> Batch:
    """Only some utterances, in rising order, since binding a density may cost a pass over all the frames."""
    rows = np.repeat(np.isin(np.arange(len(batch.utterances)), indices), batch.lengths)
    speech, numbers = (None if values is None else values[rows] for values in (batch.speech, batch.numbers))
    utterances, offsets = [batch.utterances[index] for index in indices], ints(starts_of(batch.lengths[indices]))
    undropped = batch.undropped and _only(batch.undropped, indices)
    return Batch(utterances, batch.frames[rows], offsets, batch.problems, speech, numbers, undropped)


def _said(path: Path, graph: Graph, model: Model) -> Said:
    scenes, scene = (len(model.density.scenes), path.scenes[-1]) if isinstance(path, ScenePath) else (1, 0)
    return Said(float(path.scores[-1]), graph.state[path.frame_nodes(graph)] * scenes + scene)


def _merged(frames: np.ndarray, state: np.ndarray, weights: np.ndarray, states: int) -> Occupancy:
    """With one entry for each frame and state, however many paths meet there."""
    cells, which = np.unique(frames.astype(np.int64) * states + state, return_inverse=True)
    return Occupancy.of(cells // states, cells % states, np.bincount(which, weights), states)


def _best(trials: Sequence[Trial]) -> Trial:
    return min(trials, key=lambda trial: (trial.wer, trial.loss))


class MceTrainer:
    """Descends from a trained model, once for each step size."""

    def __init__(self, source: FeatureSource, criterion: Criterion, jobs: Jobs, failures: Failures) -> None:
        self.source, self.criterion, self.jobs, self.failures = source, criterion, jobs, failures
        self.settings = criterion.settings
        failures.total = len(source.utterances)

    def train(
        self, model: Model, error_rate: Callable[[Model], float], checkpoint: Checkpoint = NOWHERE
    ) -> tuple[Model, Trial, list[Trial]]:
        """The model with the lowest `error_rate`, and of equals the lowest loss; its trial; and all the trials.

        The model that was given competes too, as epoch 0.
        """
        model.lexicon.require_words(self.source.utterances)
        if kept := checkpoint.load(self.failures):
            (current, best), trials = kept.models, [Trial(*trial) for trial in kept.state]
        else:
            current, best, trials = model, model, [Trial(0.0, 0, sys.float_info.max, error_rate(model))]
            log.info("at the start: development WER %.2f%%", trials[0].wer)
        plan = list(itertools.product(self.settings.step_sizes or (0.3, 1.0, 3.0), range(1, self.settings.epochs + 1)))
        for step_size, epoch in plan[len(trials) - 1 :]:
            started = time.perf_counter()
            current, loss = self.one_epoch(model if epoch == 1 else current, step_size, epoch)
            trials.append(trial := Trial(step_size, epoch, loss, error_rate(current)))
            log.info(
                f"step size {step_size:g}, epoch {epoch}: loss {loss:.5f} per utterance, "
                f"development WER {trial.wer:.2f}%, {time.perf_counter() - started:.2f} s"
            )
            if _best(trials) is trial:
                best = current
            checkpoint.save(trials, self.failures, current, best)
        return best, _best(trials), trials

    def one_epoch(self, model: Model, step_size: float, epoch: int) -> tuple[Model, float]:
        """The utterances come in a new order each epoch, and the step falls linearly to zero over all the epochs."""
        utterances, size = self.source.utterances, self.settings.group
        order = [utterances[index] for index in generator("mce", epoch).permutation(len(utterances))]
        loss = used = 0.0
        for first in range(0, len(order), size):
            statistics = self._sums(model, order[first : first + size])
            rate = step_size * (1 - (epoch - 1 + first / len(order)) / self.settings.epochs)
            model = replace(model, density=model.density.ascended(part("density", statistics), rate))
            loss, used = loss + float(statistics["loss"]), used + float(statistics["utterances"])
        self.failures.check()
        record = {"method": "mce", "step_size": step_size, "loss": loss / used}
        return replace(model, history=(*model.history, record)), loss / used

    def _sums(self, model: Model, group: Sequence[Utterance]) -> Statistics:
        criterion, source = self.criterion, self.source

        def one(first: int) -> Sums:
            return criterion.sums(model, source.load(group[first : first + _BATCH_UTTERANCES]))

        total = Sums.total(ordered_map(one, range(0, len(group), _BATCH_UTTERANCES), self.jobs))
        self.failures.report_each(total.problems)
        return total.statistics
