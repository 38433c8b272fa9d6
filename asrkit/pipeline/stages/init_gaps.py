import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.graph.gaps import FILLED, GAP_BEAM, HIDDEN, LONGEST, Form, Gaps
from asrkit.pipeline.stage import Context, MakesModel

log = logging.getLogger(__name__)

_MAX_STEP, _DECAY = 15, 0.8  # the paper's
_COST = 10.0


class InitGaps(MakesModel):
    """Make a model allow for missing frames: the asynchronous HMM.

    decode, align, tune and train then follow it. Where the gaps are unknown, the forms are `block` (one gap at most),
    `general` (a bound on the frames missed in all) and `skip` (no bound). The others read utt2gaps in the data
    directory: `restricted` takes the gaps' times, and `timed`, `interpolated` and `log_interpolated` their lengths too.

    Example: asrkit init gaps --model model.npz --max-step 41 --decay 1 --cost 20 --out lossy.npz
    """

    model: Path = setting(REQUIRED, "A model. If it has a prior on gaps, what is not given here stays as it is.")
    form: Literal[Form, "none"] | None = setting(None, "By default, block. `none` makes it a standard model again.")
    max_step: int | None = setting(
        None,
        "D, the highest power of the transitions: a gap hides up to D - 1 frames. By default, 15.",
        ge=2,
        le=LONGEST,
    )
    decay: float | None = setting(None, "A step of d frames weighs decay^d. By default, 0.8.", ge=0.01, le=1)
    cost: float | None = setting(
        None,
        "A gap opens at a frame with the probability exp(-cost). By default, a block has the paper's weights, which "
        "do not sum to 1, and the other forms have 10.",
        ge=0.001,
        le=400,
    )
    max_delay: int | None = setting(
        None, "For `general`: the most frames missed in all. By default, D - 1.", ge=1, le=LONGEST
    )
    beam: float | None = setting(
        None, f"The decoder crosses a gap only by paths this near the best. By default, {GAP_BEAM:g}.", gt=0, le=1e6
    )

    def run(self, out: Path, context: Context) -> None:
        model = Model.load(self.model)
        form = self.form or (model.gaps.form if model.gaps else "block")
        self._refuse_unused(form)
        gaps = None if form == "none" else Gaps(form=form) if form in FILLED else self._gaps(form, model.gaps)
        replace(model, gaps=gaps).save(out, context.fingerprint)
        if gaps and gaps.prior:
            cost = f", at a cost of {gaps.cost:.3g}" if form in HIDDEN else ""
            log.info("%s: a gap hides up to %d frames%s", form, gaps.longest, cost)

    def _refuse_unused(self, form: str) -> None:
        users = dict.fromkeys(("max_step", "decay", "beam"), (*HIDDEN, "restricted"))
        for key, forms in {**users, "cost": HIDDEN, "max_delay": ("general",)}.items():
            if getattr(self, key) is not None and form not in forms:
                raise SettingError(key, f"means nothing to the form '{form}'", cure=f"It is for: {', '.join(forms)}.")

    def _gaps(self, form: Form, old: Gaps | None) -> Gaps:
        old = old if old and old.prior else None
        steps = self.max_step or (len(old.prior) if old else _MAX_STEP)
        prior = (self.decay or _DECAY) ** np.arange(1.0, steps + 1)
        if old and not self.decay:
            if steps != len(old.prior):
                raise SettingError("max_step", "replaces the model's prior on lengths", cure="Give --decay too.")
            prior = np.array(old.prior)
        cost = self.cost
        if cost is None and old and old.form in HIDDEN and math.isclose(sum(old.prior), 1):
            cost = old.cost
        elif cost is None and (form != "block" or not prior[0]):
            cost = _COST
        if cost is not None:
            rate = 1 if form == "restricted" else math.exp(-cost)
            prior = np.append(1 - rate, rate * prior[1:] / prior[1:].sum())
        delay = (self.max_delay or max(steps - 1, old.max_delay if old else 0)) if form == "general" else 0
        beam = self.beam or (old.beam if old else GAP_BEAM)
        if 0 < delay < steps - 1:
            cure = f"Give --max-step {delay + 1} or less."
            raise SettingError("max_delay", f"must leave room for the longest gap, of {steps - 1} frames", cure=cure)
        return Gaps(form=form, prior=tuple(prior.tolist()), max_delay=delay, beam=beam)


STAGE = InitGaps
