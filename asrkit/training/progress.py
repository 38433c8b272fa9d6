"""A schedule, one pass at a time: the maximisation step, and the splitting that comes between passes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.density import Statistics, Update
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.formats.archive import part
from asrkit.training.schedule import Schedule, Step

log = logging.getLogger(__name__)


def maximise(model: Model, statistics: Statistics, settings: Update) -> Model:
    """The model that these statistics make most likely."""
    topology, gaps = model.topology, model.gaps
    if gaps and gaps.prior and "gaps" in settings.update:
        gaps = gaps.updated(statistics["gaps"], settings.min_occupancy)
    if "transitions" in settings.update:
        topology = topology.updated(statistics["transitions"], settings.min_occupancy)
    density = model.density.updated(part("density", statistics), settings)
    return replace(model, topology=topology, density=density, gaps=gaps, occupancy=statistics["occupancy"], flat=False)


class Progress(NamedTuple):
    """A model that is ready for a pass of the first of these steps. When there are none, it is finished."""

    schedule: Schedule
    model: Model
    steps: tuple[Step, ...]

    @staticmethod
    def start(schedule: Schedule, model: Model, steps: Sequence[Step] | None = None) -> "Progress":
        """At the start of the schedule, or of the steps that are left of it."""
        if model.gaps and model.gaps.form.endswith("interpolated"):
            raise AsrkitError(
                "interpolated scores are not a likelihood, so they cannot be trained",
                cure="Train with the form `timed` of `asrkit init gaps`, and change the form afterwards.",
            )
        steps = schedule.steps_for(model) if steps is None else steps
        for number, step in enumerate(steps):
            sizes = schedule.sizes_for(step, model)
            if (sizes > model.density.sizes).any():
                model = replace(model, density=model.density.grown(sizes))
            elif step.gaussians and not schedule.steps:
                log.info("the data feed no more Gaussians")
                break
            if passes := schedule.passes_of(step):
                split = replace(step, gaussians=None, silence_gaussians=None, passes=passes)
                return Progress(schedule, model, (split, *steps[number + 1 :]))
        _report_starved(model, schedule.min_occupancy)
        return Progress(schedule, model, ())

    @property
    def method(self) -> str:
        return self.steps[0].method or self.schedule.method

    @property
    def passes_left(self) -> int:
        """At most: doubling stops early if the data run short."""
        return sum(map(self.schedule.passes_of, self.steps))

    def after(self, statistics: Statistics, seconds: float) -> "Progress":
        """One pass further, given its statistics."""
        schedule, model, (step, *later) = self
        frames, gaussians = int(statistics["frames"]), int(model.density.sizes.sum())
        likelihood = float(statistics["log_likelihood"]) / max(frames, 1)
        record = {"method": self.method, "gaussians": gaussians, "frames": frames, "log_likelihood": likelihood}
        settings = replace(schedule, update=schedule.update if step.update is None else step.update)
        model = replace(maximise(model, statistics, settings), history=(*model.history, record))
        retried = f", {int(statistics['retries'])} retried" if statistics["retries"] else ""
        found = f", {statistics['gaps'][:, 1:].sum():,.1f} gaps" if "gaps" in statistics else ""
        log.info(
            f"pass {len(model.history)}: log likelihood {likelihood:.5f} per frame, {counted(gaussians, 'Gaussian')}, "
            f"{counted(frames, 'frame')}{found}{retried}, {seconds:.2f} s"
        )
        return Progress.start(schedule, model, [replace(step, passes=schedule.passes_of(step) - 1), *later])


def _report_starved(model: Model, min_occupancy: float) -> None:
    if model.occupancy is None:
        return
    starved = model.occupancy < max(min_occupancy, 1e-6)
    if starved.any():
        units = [name for unit, name in enumerate(model.topology.units) if starved[model.tying.leaves(unit)].any()]
        states = counted(int(np.sum(starved)), "state")
        log.warning("%s saw too few frames to be re-estimated, in the units: %s", states, listed(units, 20))
