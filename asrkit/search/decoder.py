"""The decoder. Recognition gives it one graph for every utterance; alignment gives it one for each."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from asrkit.acoustic.model import Model, Search
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch, FeatureSource
from asrkit.graph.compile import Graph
from asrkit.graph.gaps import FILLED
from asrkit.graph.unrolling import Unrolled
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import SceneScorer, Scorer
from asrkit.kernels.viterbi import Viterbi
from asrkit.search.course import Course, bound, spelt_out
from asrkit.search.gaps import GapSearch
from asrkit.search.paths import Path, Searcher, transcript_of
from asrkit.search.scenes import ScenePath, SceneSearch

Result = TypeVar("Result")
_WIDENINGS = (1, 2, 4)


class Outcome(NamedTuple):
    """If the path is None, `problem` says why. A path with a problem is the best one that did not reach the end."""

    path: Path | None
    problem: str | None = None


class Decoder:
    """A model and a graph, ready to search. Any number of threads may use one."""

    def __init__(self, model: Model, graph: Graph, search: Search) -> None:
        self.model, self.graph, self.search = model, graph, search
        self._fewest_frames: dict[int, float] = {}

    @cached_property
    def network(self) -> Network:
        return self.graph.network(self.model.topology, self.search.lm_weight, self.search.word_penalty)

    @cached_property
    def _gaps(self) -> GapSearch | None:
        gaps = self.model.gaps
        if gaps is None or gaps.form in FILLED:
            return None
        return GapSearch(self.model, gaps, self.graph, self.network, self.search.beam)

    @property
    def max_active(self) -> int:
        """With no beam, the search is to be exact."""
        return self.search.max_active if self.search.beam < math.inf else 0

    @cached_property
    def _spelt_out(self) -> tuple[Unrolled | None, Network]:
        spelt, weights = spelt_out(self.model, self.graph), (self.search.lm_weight, self.search.word_penalty)
        return spelt, spelt.graph.network(self.model.topology, *weights) if spelt else self.network

    def course(self, batch: Batch, scorer: Scorer) -> tuple[Course, Network]:
        """What to give a kernel that knows nothing of gaps."""
        spelt, network = self._spelt_out
        return Course(self.model, self.graph, spelt, batch, scorer), network

    def paths(self, batch: Batch, states: bool = False, only: Sequence[int] | None = None) -> list[Outcome]:
        """The best path for each utterance, or for some; with `states`, the full path.

        If no path reaches the end, wider beams are tried.
        """
        search, outcomes = self._searcher(batch), []
        for index in range(len(batch.utterances)) if only is None else only:
            if problem := batch.problems.get(batch.utterances[index].id):
                outcomes.append(Outcome(None, problem))
                continue
            for factor in _WIDENINGS:
                limits = factor * self.search.beam, min(factor * self.max_active, 2**30)
                ended, path = search(index, *limits, states)
                if ended or self.search.beam == math.inf:
                    break
            outcomes.append(Outcome(path) if ended else self._unfinished(path, batch, index))
        return outcomes

    def _searcher(self, batch: Batch) -> Searcher:
        scorer = bound(self.model, batch).scorer
        if self._gaps and not isinstance(scorer, SceneScorer):
            return self._gaps.searcher(batch, scorer)
        course, network = self.course(batch, scorer)
        kernel = self._kernel(network, course.scorer)

        def search(index: int, beam: float, max_active: int, states: bool) -> tuple[bool, Path]:
            ended, path = kernel(*course.span(index), beam, max_active, states or course.has_gaps)
            return ended, course.restore(index, path, states)

        return search

    def _kernel(self, network: Network, scorer: Scorer) -> Callable[..., tuple[bool, Path]]:
        """Takes what Viterbi.search does after its scorer, and returns whether the path ended, and the path."""
        if isinstance(scorer, SceneScorer):
            return SceneSearch(network, scorer, self.search)
        viterbi = Viterbi(network)

        def search(*task: Any) -> tuple[bool, Path]:
            ended, nodes, frames, scores = viterbi.search(scorer, *task)
            return ended, Path(nodes, frames, scores)

        return search

    def _unfinished(self, path: Path, batch: Batch, index: int) -> Outcome:
        part = index if len(self.graph.starts) > 1 else 0
        if part not in self._fewest_frames:
            self._fewest_frames[part] = self.graph.fewest_frames(part)
        frames, needed = batch.lengths[index], self._fewest_frames[part]
        if frames < needed:
            return Outcome(None, too_short(frames, needed))
        problem = f"no path reaches the end within a beam of {self.search.beam * _WIDENINGS[-1]:g}"
        return Outcome(path if len(path.nodes) > 1 else None, problem)

    def transcript(self, batch: Batch, index: int, path: Path | None) -> Transcript:
        """What a path of one of the batch's utterances says, and when. Without a path it is empty."""
        transcript = transcript_of(batch, index, path, self.graph, self.model)
        return path.annotated(transcript, self.model) if isinstance(path, ScenePath) else transcript

    def transcribe(self, batch: Batch, states: bool = False) -> list[tuple[Transcript, str | None]]:
        """A transcript for each utterance, and any problem."""
        outcomes = enumerate(self.paths(batch, states))
        return [(self.transcript(batch, index, path), problem) for index, (path, problem) in outcomes]


def too_short(frames: int, needed: float) -> str:
    if needed == math.inf:
        return "the graph has no path from its start to its end"
    return f"it is too short: it has {frames} frames, and its words need at least {needed}"


def for_each_utterance(
    work: Callable[[Batch], Sequence[tuple[Result, str | None]]],
    source: FeatureSource,
    jobs: Jobs,
    failures: Failures,
    title: str,
) -> Iterator[Result]:
    """Run `work` over the batches, report each utterance's problem, and give the results in the source's order."""
    failures.total = len(source.utterances)

    def one(chunk: list[Utterance]) -> list[tuple[Utterance, tuple[Result, str | None]]]:
        return list(zip(chunk, work(source.load(chunk)), strict=True))

    ready: dict[str, Result] = {}
    given = 0
    for results in ordered_map(one, source.chunks(), jobs, title):
        for utterance, (result, problem) in results:
            ready[utterance.id] = result
            if problem:
                failures.report(utterance.id, problem)
        while given < len(source.utterances) and source.utterances[given].id in ready:
            yield ready.pop(source.utterances[given].id)
            given += 1
