"""The choice of a language weight and a word penalty on development data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.model import Model, Search
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs
from asrkit.evaluation.errors import compare
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.words import WordGraph
from asrkit.search.alignment import NO_TRANSCRIPT
from asrkit.search.decoder import Decoder, for_each_utterance


def error_grid(
    model: Model,
    words: WordGraph,
    source: FeatureSource,
    search: Search,
    lm_weights: Sequence[float],
    penalties: Sequence[float],
    jobs: Jobs,
    failures: Failures,
) -> np.ndarray:
    """(lm_weights, penalties): the word error rate in percent."""
    spoken = sum(len(utterance.words or ()) for utterance in source.utterances)
    if not spoken:
        raise AsrkitError("tuning needs transcripts, and the development data have none")
    graph, errors = model.compile(words), np.zeros((len(lm_weights), len(penalties)))
    trials = {point: Failures(quiet=True) for point in np.ndindex(errors.shape)}
    for (row, column), trial in trials.items():
        decoder = Decoder(model, graph, replace(search, lm_weight=lm_weights[row], word_penalty=penalties[column]))
        results = for_each_utterance(decoder.transcribe, source, jobs, trial, "tuning")
        for utterance, transcript in zip(source.utterances, results, strict=True):
            if utterance.words is None:
                trial.report(utterance.id, NO_TRANSCRIPT)
            else:
                errors[row, column] += compare(utterance.words, transcript.text).counts.errors
    # A poor point may lose paths, and pays for that in errors. Only what fails at the chosen one is a failure.
    failures.total = len(source.utterances)
    for problem in trials[best_point(errors)].reasons.items():
        failures.report(*problem)
    return 100 * errors / spoken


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
