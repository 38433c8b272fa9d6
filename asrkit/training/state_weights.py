"""State-dependent weights of a context-dependent density, by gradient ascent on the Viterbi score of held-out speech.

Section 3 of Stemmer, Zeissler, Hacker, Nöth and Niemann, "Context-dependent output densities for hidden Markov models
in speech recognition". The gradient is that of log b, log a1 - log a2, which is their equation 9 divided by b.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.context import ContextProduct
from asrkit.acoustic.model import Model
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.tying import RIGHT, Tying
from asrkit.kernels.scorer import OneScene, SceneScorer, Scorer
from asrkit.search.alignment import align
from asrkit.search.course import bound
from asrkit.search.scenes import ScenePath
from asrkit.training.phone_recogniser import pronounceable

log = logging.getLogger(__name__)

# Each state counts as having this many more frames with no gradient, so that a rare one hardly moves.
PRIOR_FRAMES = 50


class Gradient(NamedTuple):
    total: np.ndarray  # (states): of the summed Viterbi scores, by each state's weight
    frames: np.ndarray  # (states)


class Biphones(NamedTuple):
    """A row for each tied state and each right biphone state that it serves.

    Weights belong to right biphone states: a state of a unit before a given neighbour, whatever came before it. A tied
    state has the mean weight of those that it serves, so states that differ only in their left context get the same.
    """

    state: np.ndarray
    biphone: np.ndarray
    share: np.ndarray

    @staticmethod
    def of(tying: Tying) -> "Biphones":
        neighbours, rows = tying.boundary + 1, []
        waiting = [(tree, link, np.ones(neighbours, bool)) for tree, link in enumerate(tying.roots.tolist())]
        while waiting:
            tree, link, rights = waiting.pop()
            if link < 0:
                rows += [(~link, tree * neighbours + right) for right in np.flatnonzero(rights).tolist()]
                continue
            for answer, child in enumerate(tying.children[link].tolist()):
                allowed = rights & (tying.members[link] == answer) if tying.side[link] == RIGHT else rights
                waiting.append((tree, child, allowed))
        state, biphone = np.unique(rows, axis=0).T
        return Biphones(state, np.unique(biphone, return_inverse=True)[1], 1 / np.bincount(state)[state])

    def step(self, gradient: Gradient) -> np.ndarray:
        """(states): how their weights move if each biphone's moves by its gradient per frame."""
        total = np.bincount(self.biphone, self.share * gradient.total[self.state])
        frames = np.bincount(self.biphone, self.share * (gradient.frames[self.state] + PRIOR_FRAMES))
        return np.bincount(self.state, self.share * (total / frames)[self.biphone], len(gradient.total))


def weight_gradient(model: Model, source: FeatureSource, jobs: Jobs, failures: Failures) -> Gradient:
    """Along the model's own forced alignments."""
    product, states = ContextProduct.within(model), model.density.states
    usable = {utterance.id for utterance in pronounceable(model.lexicon, source.utterances, failures)}
    chunks = [kept for chunk in source.chunks() if (kept := [u for u in chunk if u.id in usable])]

    def one(chunk: Sequence[Utterance]) -> tuple[np.ndarray, dict[str, str]]:
        batch, sums = source.load(chunk), np.zeros((2, states))
        decoder, outcomes = align(model, batch)
        scorer, labels = (bound(replace(model, density=own), batch).scorer for own in (product.plain, product.labels))
        plain, context = lru_cache(1)(partial(_table, scorer)), labels.table()
        paths = {index: path for index, (path, _) in enumerate(outcomes) if path is not None}
        scenes = {index: path.scenes[-1] if isinstance(path, ScenePath) else 0 for index, path in paths.items()}
        for index in sorted(paths, key=scenes.__getitem__):
            state = decoder.graph.state[paths[index].frame_nodes(decoder.graph)]
            cells = batch.offsets[index] + np.arange(len(state)), state
            along = plain(scenes[index])[cells] - context[cells]
            sums += np.bincount(state, along, states), np.bincount(state, minlength=states)
        return sums, {u.id: found.problem for u, found in zip(chunk, outcomes, strict=True) if found.problem}

    total = np.zeros((2, states))
    for sums, problems in ordered_map(one, chunks, jobs, "aligning"):
        total += sums
        failures.report_each(problems)
    failures.check()
    return Gradient(*total)


def _table(scorer: Scorer, scene: int) -> np.ndarray:
    return (OneScene(scorer, scene) if isinstance(scorer, SceneScorer) else scorer).table()


def ascend_weights(
    model: Model, source: FeatureSource, step_size: float, passes: int, jobs: Jobs, failures: Failures
) -> Model:
    """Equation 7, with a new alignment for each pass.

    The labels' factor is first scaled to score the aligned speech as well as the plain factor does on average. It is
    some nats lower otherwise, and every weight would just rise to 1.
    """
    biphones, speech = Biphones.of(model.tying), ~model.silent_states()
    for number in range(1, passes + 1):
        product, (total, frames) = ContextProduct.within(model), weight_gradient(model, source, jobs, failures)
        gap = float(total[speech].sum() / max(frames[speech].sum(), 1)) if number == 1 else 0.0
        weight = np.clip(product.weight + step_size * biphones.step(Gradient(total - gap * frames, frames)), 0, 1)
        labels = replace(product.labels, offset=product.labels.offset + gap)
        model = replace(product, labels=labels, weight=weight).in_model(model)
        log.info(f"pass {number}: weights {weight.min():.3f} to {weight.max():.3f}")
    return model


def unit_weights(model: Model) -> dict[str, float]:
    """Each unit's weight, averaged over its contexts and states by their frames in training."""
    weight = np.broadcast_to(ContextProduct.within(model).weight, model.density.states)
    frames = np.ones(len(weight)) if model.occupancy is None else model.occupancy + 1e-6
    leaves = {name: model.tying.leaves(unit) for unit, name in enumerate(model.topology.units)}
    return {name: float(np.average(weight[states], weights=frames[states])) for name, states in leaves.items()}
