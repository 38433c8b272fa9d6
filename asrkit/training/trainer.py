"""The one EM loop: accumulate over each batch, sum, update."""

import logging
import time
from dataclasses import replace

import numpy as np

from asrkit.acoustic.density import Statistics, Update
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.formats.archive import part
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.compile import Graph
from asrkit.search.alignment import transcribed, transcript_graph
from asrkit.training.accumulate import Sums, accumulate
from asrkit.training.schedule import Schedule, Step

log = logging.getLogger(__name__)

# Graphs are kept between passes for this many batches, some eight hours of speech, so memory has a bound.
_KEPT_GRAPHS = 300


def maximise(model: Model, statistics: Statistics, settings: Update) -> Model:
    """The model that these statistics make most likely."""
    topology, gaps = model.topology, model.gaps
    if gaps and gaps.prior and "gaps" in settings.update:
        gaps = gaps.updated(statistics["gaps"], settings.min_occupancy)
    if "transitions" in settings.update:
        topology = topology.updated(statistics["transitions"], settings.min_occupancy)
    density = model.density.updated(part("density", statistics), settings)
    return replace(model, topology=topology, density=density, gaps=gaps, occupancy=statistics["occupancy"], flat=False)


class Trainer:
    """Trains models that share one lexicon, topology and tying on one corpus."""

    def __init__(self, source: FeatureSource, schedule: Schedule, jobs: Jobs, failures: Failures) -> None:
        self.source, self.schedule, self.jobs, self.failures = source, schedule, jobs, failures
        self._chunks = source.chunks()
        self._graphs: dict[int, tuple[bool, Graph]] = {}
        failures.total = len(source.utterances)

    def train(self, model: Model) -> Model:
        if model.gaps and model.gaps.form.endswith("interpolated"):
            raise AsrkitError(
                "interpolated scores are not a likelihood, so they cannot be trained",
                cure="Train with the form `timed` of `asrkit init gaps`, and change the form afterwards.",
            )
        model.lexicon.require_words(self.source.utterances)
        for step in self.schedule.steps_for(model):
            sizes = self.schedule.sizes_for(step, model)
            if (sizes > model.density.sizes).any():
                model = replace(model, density=model.density.grown(sizes))
            elif step.gaussians and not self.schedule.steps:
                log.info("the data feed no more Gaussians")
                break
            for _ in range(self.schedule.passes if step.passes is None else step.passes):
                model = self.one_pass(model, step)
        _report_starved(model, self.schedule.min_occupancy)
        return model

    def one_pass(self, model: Model, step: Step) -> Model:
        started, method = time.perf_counter(), step.method or self.schedule.method
        statistics = self.expect(model, step.pauses, method == "viterbi")
        frames, gaussians = int(statistics["frames"]), int(model.density.sizes.sum())
        likelihood = float(statistics["log_likelihood"]) / max(frames, 1)
        record = {"method": method, "gaussians": gaussians, "frames": frames, "log_likelihood": likelihood}
        settings = replace(self.schedule, update=self.schedule.update if step.update is None else step.update)
        model = replace(maximise(model, statistics, settings), history=(*model.history, record))
        retried = f", {int(statistics['retries'])} retried" if statistics["retries"] else ""
        found = f", {statistics['gaps'][:, 1:].sum():,.1f} gaps" if "gaps" in statistics else ""
        log.info(
            f"pass {len(model.history)}: log likelihood {likelihood:.5f} per frame, {counted(gaussians, 'Gaussian')}, "
            f"{counted(frames, 'frame')}{found}{retried}, {time.perf_counter() - started:.2f} s"
        )
        return model

    def expect(self, model: Model, pauses: bool = True, viterbi: bool = False) -> Statistics:
        """The statistics of the whole corpus."""

        def one(index: int) -> Sums:
            batch = transcribed(self.source.load(self._chunks[index]))
            return accumulate(model, self._graph(model, index, pauses), batch, self.schedule.beams, viterbi)

        total = Sums.total(ordered_map(one, range(len(self._chunks)), self.jobs, "training"))
        for utterance, problem in total.problems.items():
            self.failures.report(utterance, problem)
        self.failures.check()
        return total.statistics

    def _graph(self, model: Model, index: int, pauses: bool) -> Graph:
        if index in self._graphs and self._graphs[index][0] == pauses:
            return self._graphs[index][1]
        graph = transcript_graph(model, self._chunks[index], pauses)
        if index < _KEPT_GRAPHS:
            self._graphs[index] = pauses, graph
        return graph


def _report_starved(model: Model, min_occupancy: float) -> None:
    if model.occupancy is None:
        return
    starved = model.occupancy < max(min_occupancy, 1e-6)
    if starved.any():
        units = [name for unit, name in enumerate(model.topology.units) if starved[model.tying.leaves(unit)].any()]
        states = counted(int(np.sum(starved)), "state")
        log.warning("%s saw too few frames to be re-estimated, in the units: %s", states, listed(units, 20))
