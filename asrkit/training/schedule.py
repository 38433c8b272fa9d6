"""What a run of training does, step by step."""

import math
from typing import Literal

import numpy as np

from asrkit.acoustic.density import Parameter, Update
from asrkit.acoustic.model import Model
from asrkit.base.settings import Settings, setting

Method = Literal["baum-welch", "viterbi"]


class Step(Settings):
    """Split, and then re-estimate. What a step leaves out, it takes from the schedule."""

    gaussians: int | None = setting(None, "Split each state up to this many Gaussians.", ge=1, le=4096)
    silence_gaussians: int | None = setting(None, "The same for silence, if it is to differ.", ge=1, le=4096)
    passes: int | None = setting(None, "Passes after splitting.", ge=0)
    method: Method | None = setting(None, "Sum over all alignments, or take the best.")
    update: tuple[Parameter, ...] | None = setting(None, "The parameters to re-estimate.")
    pauses: bool = setting(True, "Whether silence may fall between words.")


class Schedule(Update):
    """Without `steps`, the mixtures double until they reach `gaussians`, with `passes` passes at each size."""

    gaussians: int = setting(16, "Most Gaussians per state.", ge=1, le=4096)
    frames_per_gaussian: float = setting(100.0, "A state splits only while each Gaussian has this many frames.", ge=0)
    passes: int = setting(4, "Passes at each size. A flat model first gets as many again, without pauses.", ge=1)
    method: Method = setting("baum-welch", "Sum over all alignments, or take the best.")
    beam: float = setting(250.0, "Beam of the forward pass; inf for none.", gt=0)
    max_beam: float = setting(4000.0, "An utterance that fails is retried with doubled beams, up to this.", gt=0)
    steps: tuple[Step, ...] = setting((), "The steps, in place of doubling.")

    def steps_for(self, model: Model) -> list[Step]:
        if self.steps:
            return list(self.steps)
        # Silence between words would soak up speech while all the states are still alike.
        steps = [Step(pauses=False, method="baum-welch")] * model.flat + [Step()]
        size = int(model.density.sizes.max())
        while size < self.gaussians:
            size = min(2 * size, self.gaussians)
            steps.append(Step(gaussians=size))
        return steps

    def passes_of(self, step: Step) -> int:
        return self.passes if step.passes is None else step.passes

    def sizes_for(self, step: Step, model: Model) -> np.ndarray:
        """(states): how many Gaussians each is to have after this step's splitting."""
        wanted = np.where(model.silent_states(), step.silence_gaussians or step.gaussians or 1, step.gaussians or 1)
        if model.occupancy is not None and self.frames_per_gaussian:
            wanted = np.minimum(wanted, model.occupancy // self.frames_per_gaussian)
        return np.maximum(wanted, model.density.sizes).astype(np.int64)

    @property
    def beams(self) -> np.ndarray:
        """The beam and its retries. After eight doublings comes `max_beam` itself."""
        beams = [self.beam]
        while beams[-1] < self.max_beam:
            beams.append(min(2 * beams[-1] if len(beams) <= 8 else math.inf, self.max_beam))
        return np.array(beams, float)
