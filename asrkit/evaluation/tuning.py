"""The choice of a model's weights on development data."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.model import Model, Search
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.evaluation.errors import compare
from asrkit.evaluation.sharing import SharedBatch, shared
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.compile import Graph
from asrkit.graph.words import WordGraph
from asrkit.search.alignment import NO_TRANSCRIPT
from asrkit.search.decoder import Decoder
from asrkit.search.gaps import bridge_bytes

# The decoders that take turns at a batch hold about this many bytes between them.
DECODER_BYTES = 100_000_000
_ARC_BYTES = 24

Trial = tuple[Model, Search]
# The word errors, and the reason for each utterance that failed.
_Tally = tuple[int, dict[str, str]]


def trials_of(model: Model, searches: Sequence[Sequence[Search]]) -> list[list[Trial]]:
    """A grid of trials that score the acoustics once between them."""
    if sum(map(len, searches)) > 1:
        model = replace(model, density=shared(model.density))
    return [[(model, search) for search in row] for row in searches]


def error_rates(
    trials: Sequence[Sequence[Trial]], words: WordGraph, source: FeatureSource, jobs: Jobs, failures: Failures
) -> np.ndarray:
    """The word error rate in percent at each point of a grid. Its models may differ in their densities alone."""
    spoken = sum(len(utterance.words or ()) for utterance in source.utterances)
    if not spoken:
        raise AsrkitError("tuning needs transcripts, and the development data have none")
    points = list(itertools.chain(*trials))
    model = points[0][0]
    graph = model.compile(words)
    together = max(DECODER_BYTES // (_ARC_BYTES * len(graph.arcs.source) + bridge_bytes(model.gaps, graph)), 1)
    groups = (points[first : first + together] for first in range(0, len(points), together))
    tallies = [tally for group in groups for tally in _tallies(group, graph, source, jobs)]
    errors = np.reshape([count for count, _ in tallies], (len(trials), -1))

    # A poor point may lose paths, and pays for that in errors. Only what fails at the chosen one is a failure.
    failures.total = len(source.utterances)
    failures.report_each(tallies[np.ravel_multi_index(best_point(errors), errors.shape)][1])
    return 100 * errors / spoken


def _tallies(trials: Sequence[Trial], graph: Graph, source: FeatureSource, jobs: Jobs) -> Iterator[_Tally]:
    """For each trial, from one pass over the data."""
    decoders = [Decoder(model, graph, search) for model, search in trials]

    def one(chunk: list[Utterance]) -> list[_Tally]:
        return _batch_tallies(decoders, SharedBatch.over(source.load(chunk)))

    for parts in zip(*ordered_map(one, source.chunks(), jobs, "tuning"), strict=True):
        yield sum(count for count, _ in parts), dict(item for _, problems in parts for item in problems.items())


def _batch_tallies(decoders: Sequence[Decoder], batch: SharedBatch) -> list[_Tally]:
    errors = [0] * len(decoders)
    problems: list[dict[str, str]] = [{} for _ in decoders]
    counted: dict[tuple[int, bytes], int] = {}  # most trials take the same route through an utterance
    for run, (trial, decoder) in itertools.product(batch.runs(decoders[0].model.density), enumerate(decoders)):
        for index, (path, problem) in zip(run, decoder.paths(batch, only=run), strict=True):
            utterance, route = batch.utterances[index], (index, b"" if path is None else path.nodes.tobytes())
            if problem or utterance.words is None:
                problems[trial][utterance.id] = problem or NO_TRANSCRIPT
            if utterance.words is not None:
                if route not in counted:
                    counted[route] = compare(utterance.words, decoder.transcript(batch, index, path).text).counts.errors
                errors[trial] += counted[route]
    return list(zip(errors, problems, strict=True))


def best_point(grid: np.ndarray) -> tuple[int, int]:
    """The row and column of the lowest value. Of equals, the one with the lowest neighbours, and then the middle one.

    Neighbours only break ties: averaging them in would favour the edges, which have no steep side.
    """
    padded = np.pad(grid, 1, mode="reflect")
    around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    around = np.where(grid <= grid.min() + 1e-9, around, np.inf)
    lowest = np.argwhere(around <= around.min() + 1e-9)
    row, column = lowest[np.abs(lowest - lowest.mean(axis=0)).sum(axis=1).argmin()]
    return int(row), int(column)
