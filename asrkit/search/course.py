"""A batch as the ordinary kernels see it. Where a model has gaps, they are spelt out in the graph or in the frames."""

from dataclasses import replace

import numpy as np

from asrkit.acoustic.density import Emissions
from asrkit.acoustic.model import Model
from asrkit.base.arrays import ints, starts_of, unfold
from asrkit.frontend.batch import Batch
from asrkit.frontend.known_gaps import known_gaps
from asrkit.graph.compile import Graph
from asrkit.graph.gaps import FILLED, HIDDEN
from asrkit.graph.unrolling import MISSING, Terms, Unrolled, terms_of, unrolled
from asrkit.kernels.filling import filled
from asrkit.kernels.scorer import Scorer
from asrkit.search.paths import Path


def bound(model: Model, batch: Batch) -> Emissions:
    """The model's density on the batch. Known gaps count as dropped frames, so nothing is predicted across one."""
    if model.gaps and model.gaps.form not in HIDDEN:
        indices, seconds = range(len(batch.utterances)), model.frontend.frame_seconds
        numbers = [batch.frame_numbers(u) + known_gaps(batch, u, seconds, False)[:-1].cumsum() for u in indices]
        batch = replace(batch, numbers=ints(np.concatenate(numbers)))
    return model.density.bind(batch)


def spelt_out(model: Model, graph: Graph) -> Unrolled | None:
    """The graph with its gaps, if the model has any of unknown length."""
    if model.gaps is None or model.gaps.form in FILLED:
        return None
    return unrolled(graph, model.gaps, model.density.states)


def summed_gaps(model: Model, graph: Graph) -> Terms | None:
    """The same gaps, for a kernel that sums over them itself."""
    return None if model.gaps is None or model.gaps.form in FILLED else terms_of(graph, model.gaps)


class Course:
    """Search `graph` with `scorer` over `span`, and `restore` the path. Without gaps, nothing changes on the way."""

    def __init__(self, model: Model, graph: Graph, spelt: Unrolled | None, batch: Batch, scorer: Scorer) -> None:
        self.graph, self.scorer, self.offsets = spelt.graph if spelt else graph, scorer, batch.offsets
        self.origin = spelt.origin if spelt else None
        self.has_gaps, self._plain = model.gaps is not None, graph
        # (frames + 1): how many of the frames before each did arrive, if stand-ins were put among them.
        self.arrived: np.ndarray | None = None
        if model.gaps and model.gaps.form not in HIDDEN:
            self._fill(batch, model.frontend.frame_seconds, FILLED.get(model.gaps.form, "gate"))

    def _fill(self, batch: Batch, frame_seconds: float, rule: str) -> None:
        count = len(batch.utterances)
        missing = np.concatenate([known_gaps(batch, index, frame_seconds, rule != "gate") for index in range(count)])
        # A slot is a run of stand-ins and then, unless the utterance ends there, a frame that arrived.
        utterance, place = unfold(batch.lengths + 1)
        sizes = missing + (place < batch.lengths[utterance])
        slot, within = unfold(sizes)
        first, last = batch.offsets[utterance[slot]], batch.offsets[utterance[slot] + 1] - 1
        frame, absent = first + place[slot], within < missing[slot]
        share = (absent * (within + 1) / (missing[slot] + 1)).astype(np.float32)
        before, after = ints(np.maximum(frame - absent, first)), ints(np.minimum(frame, last))
        self.scorer, self.arrived = filled(self.scorer, before, after, share, rule), starts_of(~absent)
        self.offsets = ints(starts_of(sizes)[starts_of(batch.lengths + 1)])

    def span(self, index: int) -> tuple[int, int, int, int]:
        """An utterance's start and final nodes, and the ends of its frames. Several parts are one for each."""
        part = index if len(self.graph.starts) > 1 else 0
        return self.graph.starts[part], self.graph.finals[part], self.offsets[index], self.offsets[index + 1]

    def restore(self, index: int, path: Path, states: bool) -> Path:
        """The path through the plain graph and the frames that arrived. If there are gaps, it must be a full path."""
        if not self.has_gaps:
            return path
        frames, missing = path.frames, np.empty(0, np.int64)
        if self.arrived is not None:
            arrived = self.arrived[self.offsets[index] : self.offsets[index + 1] + 1]
            frames = ints(arrived[frames] - arrived[0])
            missing = arrived[1:][arrived[1:] == arrived[:-1]] - arrived[0]
        if self.origin is not None:
            missing = frames[self.graph.labels[path.nodes] == MISSING]
        nodes = path.nodes if self.origin is None else self.origin[path.nodes]
        return across_gaps(path, nodes, frames, missing, len(self._plain.state), states)


def across_gaps(
    path: Path, nodes: np.ndarray, frames: np.ndarray, missing: np.ndarray, emitting: int, states: bool
) -> Path:
    """The path with other nodes and frames. `missing` has, for each missing frame, the frames that came before it."""
    kept = (nodes >= emitting) | (states & (np.diff(nodes, prepend=-1) != 0))
    at, lengths = np.unique(missing, return_counts=True)
    return path.revised(kept, nodes, frames, tuple(zip(at.tolist(), lengths.tolist(), strict=True)))
