"""The decoder. Recognition gives it one graph for every utterance; alignment gives it one for each."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from asrkit.acoustic.model import Model, Search
from asrkit.base.failures import Failures
from asrkit.base.parallel import ordered_map
from asrkit.corpus.data import Utterance
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch, FeatureSource
from asrkit.graph.compile import Graph
from asrkit.kernels.viterbi import Viterbi
from asrkit.search.paths import Path, transcript_of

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
        self.network = graph.network(model.topology, search.lm_weight, search.word_penalty)

    def paths(self, batch: Batch, states: bool = False) -> list[Outcome]:
        """The best path for each utterance; with `states`, the full path.

        A graph of several parts has one for each utterance. If no path reaches the end, wider beams are tried.
        """
        scorer, viterbi = self.model.density.bind(batch).scorer, Viterbi(self.network)
        # With no beam, the search is to be exact.
        most = self.search.max_active if self.search.beam < math.inf else 0
        outcomes = []
        for index, utterance in enumerate(batch.utterances):
            if utterance.id in batch.problems:
                outcomes.append(Outcome(None, batch.problems[utterance.id]))
                continue
            part = index if len(self.graph.starts) > 1 else 0
            span = self.graph.starts[part], self.graph.finals[part], batch.offsets[index], batch.offsets[index + 1]
            for factor in _WIDENINGS:
                ended, *steps = viterbi.search(
                    scorer, *span, factor * self.search.beam, min(factor * most, 2**30), states
                )
                if ended or self.search.beam == math.inf:
                    break
            outcomes.append(Outcome(Path(*steps)) if ended else self._unfinished(Path(*steps), part, span[3] - span[2]))
        return outcomes

    def _unfinished(self, path: Path, part: int, frames: int) -> Outcome:
        if frames < (needed := self.graph.fewest_frames(part)):
            return Outcome(None, too_short(frames, needed))
        problem = f"no path reaches the end within a beam of {self.search.beam * _WIDENINGS[-1]:g}"
        return Outcome(path if len(path.nodes) > 1 else None, problem)

    def transcribe(self, batch: Batch, states: bool = False) -> list[tuple[Transcript, str | None]]:
        """A transcript for each utterance, empty if nothing was found, and any problem."""
        results = []
        for utterance, frames, (path, problem) in zip(
            batch.utterances, batch.lengths, self.paths(batch, states), strict=True
        ):
            if path is None:
                results.append((Transcript(utterance.id, float(frames * self.model.frontend.frame_seconds)), problem))
            else:
                results.append((transcript_of(utterance.id, path, self.graph, self.model), problem))
        return results


def too_short(frames: int, needed: float) -> str:
    if needed == math.inf:
        return "the graph has no path from its start to its end"
    return f"it is too short: it has {frames} frames, and its words need at least {needed}"


def for_each_utterance(
    work: Callable[[Batch], Sequence[tuple[Result, str | None]]],
    source: FeatureSource,
    jobs: int,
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
