"""The N best distinct word strings, each with its best state path."""

from dataclasses import replace

import numpy as np

from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch
from asrkit.kernels.nbest import NBest
from asrkit.search.decoder import Decoder
from asrkit.search.paths import Path


def best_paths(decoder: Decoder, count: int, batch: Batch) -> list[list[Path]]:
    """For each utterance, up to `count` full paths, best first; none if no path ends within the beam.

    Strings are compared as they are printed, so silences, pronunciations and words without an output do not tell two
    apart. The list is exact among the paths that survive the beam.
    """
    graph, outputs, search = decoder.graph, decoder.model.lexicon.outputs, decoder.search
    printed = {"": -1}
    word = np.array([printed.setdefault(outputs.get(name, name), len(printed)) for name in graph.words] + [-1, -1])
    scorer = decoder.model.density.bind(batch).scorer
    finder = NBest(decoder.network, scorer, word[graph.labels].astype(np.int32), search.beam, decoder.max_active)
    return [
        [Path(*steps) for steps in finder.search(*decoder.span(batch, index), count)] if length else []
        for index, length in enumerate(batch.lengths)
    ]


def ranked_transcripts(decoder: Decoder, count: int, batch: Batch) -> list[tuple[list[Transcript], str | None]]:
    """Where there is no list, the plain search gives one entry or the reason."""
    results: list[tuple[list[Transcript], str | None]] = []
    for index, paths in enumerate(best_paths(decoder, count, batch)):
        transcripts, problem = [decoder.transcript(batch, index, path) for path in paths], None
        if not paths:
            ((path, problem),) = decoder.paths(batch, states=True, only=[index])
            transcripts = [decoder.transcript(batch, index, path)]
        results.append(([replace(found, rank=rank) for rank, found in enumerate(transcripts, 1)], problem))
    return results
