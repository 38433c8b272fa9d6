"""The one EM loop: accumulate over each batch, sum, update."""

import time
from collections.abc import Sequence
from functools import cached_property

from asrkit.acoustic.density import Statistics
from asrkit.acoustic.model import Model
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.corpus.data import Utterance
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.compile import Graph
from asrkit.search.alignment import transcribed, transcript_graph
from asrkit.training.accumulate import Sums, accumulate
from asrkit.training.checkpoint import NOWHERE, Checkpoint
from asrkit.training.progress import Progress
from asrkit.training.schedule import Schedule, Step

# Graphs are kept between passes for this many batches, some eight hours of speech, so memory has a bound.
_KEPT_GRAPHS = 300


class Trainer:
    """Trains models on one corpus."""

    def __init__(self, source: FeatureSource, schedule: Schedule, jobs: Jobs, failures: Failures) -> None:
        self.source, self.schedule, self.jobs, self.failures = source, schedule, jobs, failures
        self._compiled_from: Sequence[object] = (None,) * 3
        failures.total = len(source.utterances)

    @cached_property
    def _chunks(self) -> list[list[Utterance]]:
        return self.source.chunks()

    @cached_property
    def _graphs(self) -> dict[int, Graph]:
        return {}

    def train(self, model: Model, steps: Sequence[Step] | None = None, checkpoint: Checkpoint = NOWHERE) -> Model:
        """Follow the schedule, or the steps that are left of it."""
        if kept := checkpoint.load(self.failures):
            model, steps = kept.models[0], [Step.restore(step) for step in kept.state]
        progress = Progress.start(self.schedule, model, steps)
        while progress.steps:
            started = time.perf_counter()
            progress = progress.after(self.next_statistics(progress), time.perf_counter() - started)
            checkpoint.save([step.stored() for step in progress.steps], self.failures, progress.model)
        return progress.model

    def next_statistics(self, progress: Progress) -> Statistics:
        return self.expect(progress.model, progress.steps[0].pauses, progress.method == "viterbi")

    def expect(self, model: Model, pauses: bool = True, viterbi: bool = False) -> Statistics:
        """The statistics of the whole corpus."""
        compiled_from = model.lexicon, model.tying, pauses
        if any(now is not before for now, before in zip(compiled_from, self._compiled_from, strict=True)):
            model.lexicon.require_words(self.source.utterances)
            self._graphs.clear()
            self._compiled_from = compiled_from

        def one(index: int) -> Sums:
            graph = self._graphs.get(index) or transcript_graph(model, self._chunks[index], pauses)
            if index < _KEPT_GRAPHS:
                self._graphs[index] = graph
            batch = transcribed(self.source.load(self._chunks[index]))
            return accumulate(model, graph, batch, self.schedule.beams, viterbi)

        total = Sums.total(ordered_map(one, range(len(self._chunks)), self.jobs, "training"))
        self.failures.report_each(total.problems)
        self.failures.check()
        return total.statistics
