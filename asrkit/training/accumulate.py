"""The expectation step: statistics of one batch, and their sum."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from asrkit.acoustic.density import Occupancy, Statistics
from asrkit.acoustic.model import Model
from asrkit.base.arrays import ints
from asrkit.formats.archive import nested
from asrkit.frontend.batch import Batch
from asrkit.graph.compile import Graph
from asrkit.kernels.forward_backward import by_state, forward_backward
from asrkit.search.course import Course, bound, spelt_out, summed_gaps
from asrkit.search.decoder import too_short


@dataclass
class Sums:
    """Statistics that add, and the utterances that gave none, with the reason.

    The keys are log_likelihood, frames, retries, occupancy (states), transitions, gaps if the model has a prior on
    them, and density.* for the density's own.
    """

    statistics: Statistics = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def total(parts: "Iterable[Sums]") -> "Sums":
        """Added in the order given, so the result does not depend on which thread finished first."""
        total = Sums()
        for part in parts:
            total.problems.update(part.problems)
            for name, values in part.statistics.items():
                if name in total.statistics:
                    total.statistics[name] += values
                else:
                    total.statistics[name] = np.array(values, np.float64)
        return total


def accumulate(
    model: Model, graph: Graph, batch: Batch, beams: np.ndarray, viterbi: bool = False, scenes: np.ndarray | None = None
) -> Sums:
    """Embedded forward-backward, where part u of the graph is utterance u's transcript.

    If the density has scenes, each utterance's is hidden unless `scenes` gives it.
    """
    emissions, states = bound(model, batch), model.density.states
    terms = None if viterbi or model.density.scenes else summed_gaps(model, graph)
    spelt = None if terms else spelt_out(model, graph)
    course = Course(model, graph, spelt, batch, emissions.scorer)
    whole, lanes = course.graph, len(model.density.scenes) or 1
    network, spans = whole.network(model.topology), (whole.starts, whole.finals, course.offsets)
    likelihoods, retries, counts, frame, node, weight = forward_backward(
        network, course.scorer, *spans, beams, viterbi, scenes, terms
    )
    if course.arrived is not None:
        heard = course.arrived[frame + 1] > course.arrived[frame]
        frame, node, weight = ints(course.arrived[frame[heard]]), node[heard], weight[heard]
    substate, used = ints(whole.state[:, None] * lanes + np.arange(lanes)).ravel(), likelihoods > -np.inf
    starts, frame, weight, occupancy = by_state(frame, node, weight, substate, states * lanes)
    arc_counts = counts[: len(whole.arcs.item)]
    transitions = np.bincount(whole.arcs.item + 1, arc_counts, len(model.topology.probabilities) + 1)[1:]
    statistics = {
        "log_likelihood": likelihoods[used].sum(),
        "frames": batch.lengths[used].sum(),
        "retries": np.sum(retries[used] > 0),
        "occupancy": occupancy.reshape(states, lanes).sum(axis=1),
        "transitions": transitions,
        **nested("density", emissions.accumulate(Occupancy(starts, frame, weight))),
    }
    if model.gaps and (moving := terms or spelt):
        statistics["gaps"] = moving.move_counts(counts, model.gaps)
    problems = dict(batch.problems)
    for index in np.flatnonzero(~used).tolist():
        frames, needed = batch.lengths[index], graph.fewest_frames(index)
        lost = f"it does not match its transcript within a beam of {beams[-1]:g}"
        problems.setdefault(batch.utterances[index].id, too_short(frames, needed) if frames < needed else lost)
    return Sums(statistics, problems)
