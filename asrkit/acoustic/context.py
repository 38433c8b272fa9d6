"""Context-dependent output densities: a phone recogniser's state scores as a factor of a word recogniser's density.

After Stemmer, Zeissler, Hacker, Nöth and Niemann, "Context-dependent output densities for hidden Markov models in
speech recognition". Their equation 6 is a product of a plain density, to the power w, and of this one to the 1 - w:

    a(x[t] | state, x[:t]) = sum over labels l of P(l | state) P(l | x[:t]) p(x[t] | l)

A label is a cluster of the phone recogniser's states.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update, restore_density, store_density
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.product import Product
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.base.arrays import ints
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import Arrays, indices, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.graph.words import WordGraph
from asrkit.kernels.labels import label_scores
from asrkit.kernels.network import Network
from asrkit.kernels.tied import TiedScorer

_ARRAYS = ("label", "state", "source", "target", "weight")


@dataclass(frozen=True)
class PhoneRecogniser:
    """A density and a compiled graph whose weights include the transitions and the language model."""

    density: Density
    label: np.ndarray  # (tied states), from 0 and with no gaps
    state: np.ndarray  # (emitting nodes): the tied state
    source: np.ndarray  # (arcs)
    target: np.ndarray
    weight: np.ndarray
    start: int
    beam: float
    sharpness: float  # the power to which the states' probabilities are raised; 1 in the paper

    @classmethod
    def of(cls, model: Model, phones: WordGraph, search: Search, label: np.ndarray, sharpness: float) -> Self:
        graph = model.compile(phones)
        weight = np.maximum(graph.weights(model.topology, search.lm_weight, search.word_penalty), np.float32(-1e30))
        arcs = graph.arcs.source, graph.arcs.target, weight
        return cls(model.density, label, graph.state, *arcs, int(graph.starts[0]), min(search.beam, 1e30), sharpness)

    @property
    def labels(self) -> int:
        return int(self.label.max()) + 1

    @property
    def nodes(self) -> int:
        return int(max(self.source.max(), self.target.max())) + 1

    @cached_property
    def network(self) -> Network:
        nulls = np.zeros(self.nodes - len(self.state), np.uint8)
        weight = np.ascontiguousarray(self.weight, np.float32)
        return Network(ints(self.state), nulls, ints(self.source), ints(self.target), weight)

    def scores(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """(share, level), where P(l | x[:t]) p(x[t] | l) is share[l, t] * exp(level[t]).

        These are equations 10 and 11 with Viterbi scores, averaged over each label's states.
        """
        task = self.network, self.density.bind(batch).scorer, self.start, batch.offsets
        share, level = label_scores(*task, ints(self.label), self.labels, self.beam, self.sharpness)
        return share / np.bincount(self.label).astype(np.float32)[:, None], level

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        density, arrays = store_density(self.density)
        header = {"density": density, "start": self.start, "beam": self.beam, "sharpness": self.sharpness}
        return header, {**{name: getattr(self, name) for name in _ARRAYS}, **nested("density", arrays)}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        density = restore_density(header["density"], part("density", arrays))
        label, state, source, target, weight = (arrays[name] for name in _ARRAYS)
        start, beam, sharpness = int(header["start"]), float(header["beam"]), float(header["sharpness"])
        require(label.shape == (density.states,), "the labels do not fit the phone recogniser")
        require(np.bincount(indices(label, 0, len(label), "the labels")).all(), "a label has no states")
        indices(state, 0, density.states, "the phone recogniser's states")
        indices(np.concatenate([source, target]), 0, len(state) + 2 * len(source), "the phone recogniser's nodes")
        require(np.isfinite(weight).all(), "a weight of the phone recogniser is not a number")
        require(beam > 0 and 0 < sharpness <= 1, "a setting of the phone recogniser is out of range")
        recogniser = cls(density, label, state, source, target, weight, start, beam, sharpness)
        require(recogniser.network and len(state) <= start < recogniser.nodes, "the phone recogniser has no start")
        return recogniser


@dataclass(frozen=True)
class ContextLabels(Density):
    """Training changes P(l | state) and leaves the phone recogniser as it is.

    Equation 4 fixes this factor only up to a constant, whose log is `offset`. That has no effect while all states have
    the same exponent.
    """

    kind = "context"

    recogniser: PhoneRecogniser
    weights: TiedWeights  # P(l | state)
    offset: float = 0.0

    @property
    def dimension(self) -> int:
        return self.recogniser.density.dimension

    @property
    def sizes(self) -> np.ndarray:
        return np.full(len(self.weights.values), self.recogniser.labels)

    def bind(self, batch: Batch) -> Emissions:
        share, level = self.recogniser.scores(batch)
        return _Emissions(TiedScorer(self.weights.packed, None, share, level + np.float32(self.offset)))

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        return replace(self, weights=self.weights.updated(statistics["counts"], settings))

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        return replace(self, weights=self.weights.ascended(statistics["counts"], rate))

    def grown(self, sizes: np.ndarray) -> Self:
        raise AsrkitError("labels cannot be split", cure="Run `asrkit cluster states` with more clusters.")

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        header, arrays = self.recogniser.stored()
        arrays = {**nested("recogniser", arrays), **nested("weights", self.weights.stored())}
        return {"recogniser": header, "offset": self.offset}, arrays

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        recogniser = PhoneRecogniser.restore(header["recogniser"], part("recogniser", arrays))
        weights, offset = TiedWeights.restore(part("weights", arrays)), float(header["offset"])
        require(weights.values.shape[1] == recogniser.labels, "the weights do not fit the labels")
        require(abs(offset) < 1e6, "the offset of the labels' scores is out of range")
        return cls(recogniser, weights, offset)


class _Emissions(Emissions):
    scorer: TiedScorer

    def __init__(self, scorer: TiedScorer) -> None:
        self.scorer = scorer

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        return {"counts": self.scorer.counts(*occupancy)[0]}


@dataclass(frozen=True)
class ContextProduct:
    """Equation 6, taken apart. `weight` is w: one number, or one for each state."""

    plain: Density
    labels: ContextLabels
    weight: float | np.ndarray

    @classmethod
    def within(cls, model: Model) -> Self:
        product = model.density
        if not isinstance(product, Product) or len(product.factors) != 2 or product.factors[1].kind != "context":
            raise AsrkitError("the model has no phone recogniser in it", cure="`asrkit cluster states` adds one.")
        plain, labels = product.factors
        assert isinstance(labels, ContextLabels)
        return cls(plain, labels, product.exponents[0])

    def in_model(self, model: Model) -> Model:
        return replace(model, density=Product.of([self.plain, self.labels], [self.weight, 1 - self.weight]))
