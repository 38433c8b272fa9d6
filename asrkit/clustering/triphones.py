"""The moments of the frames that each state of each unit had between each pair of neighbours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.arrays import number
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.arcs import NOTHING
from asrkit.graph.compile import Graph
from asrkit.graph.tying import Context
from asrkit.search.alignment import align
from asrkit.search.paths import Path


class Triphones(NamedTuple):
    keys: np.ndarray  # (rows, 4): unit, position, left neighbour, right neighbour
    moments: np.ndarray  # (rows, 2 * dimension + 1)

    def pooled(self) -> "Triphones":
        """With one row for each key."""
        row, example = number(*self.keys.T)
        order = np.argsort(row, kind="stable")
        starts = np.searchsorted(row[order], np.arange(len(example)))
        return Triphones(self.keys[example], np.add.reduceat(self.moments[order], starts))


def count_triphones(
    model: Model, source: FeatureSource, context: Context, transparent: np.ndarray, jobs: Jobs, failures: Failures
) -> Triphones:
    """From the model's forced alignment of the data."""
    nothing = Triphones(np.zeros((0, 4), np.int64), np.zeros((0, 2 * source.dimension + 1)))

    def one(chunk: Sequence[Utterance]) -> tuple[Triphones, dict[str, str]]:
        batch = source.load(chunk)
        decoder, outcomes = align(model, batch)
        parts = [nothing]
        for index, (path, _) in enumerate(outcomes):
            if path is not None:
                frames = batch.features(index).astype(float)
                moments = np.hstack([frames, frames**2, np.ones((len(frames), 1))])
                emitting = path.nodes < len(decoder.graph.state)
                keys = _keys(path, decoder.graph, context, transparent)
                parts.append(Triphones(keys, np.add.reduceat(moments, path.frames[emitting])))
        return _joined(parts), {u.id: found.problem for u, found in zip(chunk, outcomes, strict=True) if found.problem}

    failures.total = len(source.utterances)
    parts = [nothing]
    for part, problems in ordered_map(one, source.chunks(), jobs, "aligning"):
        parts.append(part)
        if len(parts) > 50:
            parts = [_joined(parts)]
        failures.report_each(problems)
    failures.check()
    return _joined(parts)


def _joined(parts: Sequence[Triphones]) -> Triphones:
    return Triphones(*(np.concatenate(column) for column in zip(*parts, strict=True))).pooled()


def _keys(path: Path, graph: Graph, context: Context, transparent: np.ndarray) -> np.ndarray:
    """A key for each emitting step of a full path, with the neighbours that graph compilation would give it."""
    firsts, boundary = path.unit_starts(graph), len(transparent)
    unit = graph.unit[path.nodes[firsts]]
    left, right = np.full((2, len(unit)), boundary)
    solid = np.flatnonzero(~transparent[unit])
    word = np.cumsum(graph.labels[path.nodes] != NOTHING)[firsts[solid]] * (context == "word")
    touching = word[1:] == word[:-1]
    before, after = solid[:-1][touching], solid[1:][touching]
    left[after], right[before] = unit[before], unit[after]

    steps = np.flatnonzero(path.nodes < len(graph.state))
    instance = np.searchsorted(firsts, steps, side="right") - 1
    return np.stack([unit[instance], graph.position[path.nodes[steps]], left[instance], right[instance]], axis=1)
