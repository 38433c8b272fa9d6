"""Best paths under a density that has scenes: by one multiplex search, or exactly, by a search for each scene."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from asrkit.acoustic.model import Model, Search
from asrkit.formats.transcripts import Span, Transcript
from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import OneScene, SceneScorer
from asrkit.kernels.viterbi import Viterbi
from asrkit.search.paths import Path


class ScenePath(Path):
    """A path that also knows the scene in which it reached each of its steps."""

    scenes: np.ndarray

    @classmethod
    def of(cls, steps: Sequence[Any], scenes: np.ndarray | int) -> "ScenePath":
        path = cls(*steps)
        path.scenes = np.full(len(path.nodes), scenes)
        return path

    def revised(
        self, kept: np.ndarray, nodes: np.ndarray, frames: np.ndarray, gaps: tuple[tuple[int, int], ...]
    ) -> Path:
        return ScenePath.of(super().revised(kept, nodes, frames, gaps), self.scenes[kept])

    def annotated(self, transcript: Transcript, model: Model) -> Transcript:
        """The transcript with the scene that has most of its frames and, if the path switched, each stretch."""
        names = model.density.scenes
        changes = np.flatnonzero(self.scenes[1:] != self.scenes[:-1])
        if not len(changes):
            return replace(transcript, scene=names[self.scenes[0]])
        ends = [0, *changes.tolist(), len(self.nodes) - 1]
        times, scores = (self.frames * model.frontend.frame_seconds).tolist(), self.scores.tolist()
        spans = [
            Span(names[self.scenes[end]], times[start], times[end], scores[end] - scores[start])
            for start, end in itertools.pairwise(ends)
            if times[end] > times[start]
        ]
        longest = np.bincount(self.scenes[1:], np.diff(self.frames)).argmax()
        return replace(transcript, scene=names[longest], scenes=spans)


class SceneSearch:
    """Called as Viterbi.search is, after its scorer. Returns whether the path reached the end, and the path."""

    def __init__(self, network: Network, scorer: SceneScorer, search: Search) -> None:
        self.scorer, exact = scorer, search.scene_search == "exact"
        self.kernel = Viterbi(network) if exact else Multiplex(network, scorer, search.scene_beam, search.switch_cost)

    def __call__(
        self, start: int, final: int, first: int, last: int, beam: float, max_active: int, states: bool
    ) -> tuple[bool, Path]:
        task = start, final, first, last, beam, max_active, states
        if isinstance(self.kernel, Multiplex):
            ended, *steps = self.kernel.search(*task)
            return ended, ScenePath.of(steps, self.kernel.scenes)
        results = [self.kernel.search(OneScene(self.scorer, scene), *task) for scene in range(self.scorer.scenes)]
        # A scene in which no token lived has a path of the start alone, whose score means nothing.
        scene = max(range(len(results)), key=lambda k: (results[k][0], len(results[k][1]) > 1, results[k][3][-1]))
        return results[scene][0], ScenePath.of(results[scene][1:], scene)
