"""The N best distinct word strings, each with its best state path."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from asrkit.base.arrays import ints
from asrkit.base.errors import AsrkitError
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch
from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.nbest import NBest
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import OneScene, SceneScorer
from asrkit.search.course import Course, bound
from asrkit.search.decoder import Decoder
from asrkit.search.paths import Path
from asrkit.search.scenes import ScenePath

Span = tuple[int, int, int, int]
Steps = tuple[np.ndarray, np.ndarray, np.ndarray]
# A scene contends if the best path loses less than this share of the scene beam by being in it.
_CONTENDING = 0.25


def best_paths(decoder: Decoder, count: int, batch: Batch) -> list[list[Path]]:
    """For each utterance, up to `count` full paths, best first; none if no path ends within the beam.

    Strings are compared as they are printed, so silences, pronunciations and words without an output do not tell two
    apart. The list is exact among the paths that survive the beam. The scenes that contend are searched one by
    one, and a string is listed in its best scene.
    """
    graph, outputs = decoder.graph, decoder.model.lexicon.outputs
    printed = {"": -1}
    word = np.array([printed.setdefault(outputs.get(name, name), len(printed)) for name in graph.words] + [-1, -1])

    course, network = decoder.course(batch, bound(decoder.model, batch).scorer)
    word_there = word[graph.labels if course.origin is None else graph.labels[course.origin]]
    lister = _SceneLists if isinstance(course.scorer, SceneScorer) else _Lists
    lists = lister(decoder, course, network, ints(word_there))
    return [
        [course.restore(index, path, True) for path in lists.of(course.span(index), count)] if length else []
        for index, length in enumerate(batch.lengths)
    ]


class _Lists:
    """`word` is what each node of the course's graph says, or -1."""

    def __init__(self, decoder: Decoder, course: Course, network: Network, word: np.ndarray) -> None:
        self.finder = NBest(network, course.scorer, word, decoder.search.beam, decoder.max_active)

    def of(self, span: Span, count: int) -> list[Path]:
        return [Path(*steps) for steps in self.finder.search(*span, count)]


class _SceneLists:
    """The same with scenes. A multiplex search tells which of them contend."""

    def __init__(self, decoder: Decoder, course: Course, network: Network, word: np.ndarray) -> None:
        self.search, self.limits, self.word = decoder.search, (decoder.search.beam, decoder.max_active), word
        if self.search.switch_cost < math.inf:
            raise AsrkitError("an N-best list keeps each path to one scene", cure="Give --switch-cost inf.")
        scorer = course.scorer
        assert isinstance(scorer, SceneScorer)
        self.scenes, self.multiplex = scorer.scenes, Multiplex(network, scorer, self.search.scene_beam, math.inf)
        self.finder = cache(lambda scene: NBest(network, OneScene(scorer, scene), word, *self.limits))

    def _contenders(self, span: Span) -> list[int]:
        """Best first, as far as that is known."""
        if self.search.scene_search == "exact" or not self.multiplex.search(*span, *self.limits, False)[0]:
            return list(range(self.scenes))
        behind = self.multiplex.totals.max() - self.multiplex.totals
        return np.argsort(behind, kind="stable")[: np.sum(behind <= _CONTENDING * self.search.scene_beam)].tolist()

    def of(self, span: Span, count: int) -> list[Path]:
        best: dict[bytes, tuple[float, int, Steps]] = {}
        ranked: list[tuple[float, int, Steps]] = []
        for scene in self._contenders(span):
            floor = ranked[-1][0] if len(ranked) == count else -math.inf
            for steps in self.finder(scene).search(*span, count, floor):
                words, score = self.word[steps[0]], steps[2][-1]
                if (string := words[words >= 0].tobytes()) not in best or score > best[string][0]:
                    best[string] = score, scene, steps
            ranked = sorted(best.values(), key=lambda entry: -entry[0])[:count]
        return [ScenePath.of(steps, scene) for _, scene, steps in ranked]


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
