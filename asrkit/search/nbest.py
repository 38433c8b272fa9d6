"""The N best distinct word strings, each with its best state path."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch
from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.nbest import NBest
from asrkit.kernels.scorer import OneScene, SceneScorer
from asrkit.search.decoder import Decoder
from asrkit.search.paths import Path
from asrkit.search.scenes import ScenePath


def best_paths(decoder: Decoder, count: int, batch: Batch) -> list[list[Path]]:
    """For each utterance, up to `count` full paths, best first; none if no path ends within the beam.

    Strings are compared as they are printed, so silences, pronunciations and words without an output do not tell two
    apart. The list is exact among the paths that survive the beam. The scenes within the scene beam are searched
    one by one, and a string is listed in its best scene.
    """
    graph, outputs, search = decoder.graph, decoder.model.lexicon.outputs, decoder.search
    printed = {"": -1}
    word = np.array([printed.setdefault(outputs.get(name, name), len(printed)) for name in graph.words] + [-1, -1])
    said = word[graph.labels].astype(np.int32)

    course, network = decoder.course(batch, decoder.model.density.bind(batch).scorer)
    scorer, said_there = course.scorer, said if course.origin is None else said[course.origin]

    @cache
    def finder(scene: int) -> NBest:
        own = OneScene(scorer, scene) if isinstance(scorer, SceneScorer) else scorer
        return NBest(network, own, said_there, search.beam, decoder.max_active)

    def listed(index: int, scene: int = 0) -> list[Path]:
        return [course.restore(index, Path(*steps), True) for steps in finder(scene).search(*course.span(index), count)]

    if not isinstance(scorer, SceneScorer):
        return [listed(index) if length else [] for index, length in enumerate(batch.lengths)]
    if search.switch_cost < math.inf:
        raise AsrkitError("an N-best list keeps each path to one scene", cure="Give --switch-cost inf.")
    multiplex = Multiplex(network, scorer, search.scene_beam, math.inf)

    def contenders(index: int) -> Sequence[int]:
        pruned = search.scene_search == "multiplex" and search.scene_beam < math.inf
        if pruned and multiplex.search(*course.span(index), search.beam, decoder.max_active, False)[0]:
            return np.flatnonzero(multiplex.totals >= multiplex.totals.max() - search.scene_beam).tolist()
        return range(scorer.scenes)

    return [
        _merged({scene: listed(index, scene) for scene in contenders(index)}, said)[:count] if length else []
        for index, length in enumerate(batch.lengths)
    ]


def _merged(by_scene: Mapping[int, Sequence[Path]], word: np.ndarray) -> list[Path]:
    """The best path of each string in any scene, best first. `word` is what each node says, or -1."""
    paths = [ScenePath.of(path, scene) for scene, found in by_scene.items() for path in found]
    best: dict[bytes, Path] = {}
    for path in sorted(paths, key=lambda path: -path.scores[-1]):
        words = word[path.nodes]
        best.setdefault(words[words >= 0].tobytes(), path)
    return list(best.values())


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
