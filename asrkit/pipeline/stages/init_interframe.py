import logging
from pathlib import Path
from typing import Literal

from asrkit.acoustic.interframe import lag_problem
from asrkit.base.errors import counted, listed
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features
from asrkit.training.interframe_start import interframe_start
from asrkit.training.schedule import Schedule
from asrkit.training.trainer import Trainer

log = logging.getLogger(__name__)


class InitInterframe(MakesModel, OverUtterances):
    """Make a model whose states predict each frame from other frames.

    A state gets a conditional Gaussian for each lag, fitted to the alignments of a trained model. `asrkit train` then
    re-estimates it, alone or as a factor of `asrkit init product`.

    Example: asrkit init interframe --model standard.npz --data feats/train --lags 1,2,3,4 --out before.npz
    """

    model: Path = setting(REQUIRED, "A trained model. The new one has its states and transitions.")
    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    lags: tuple[int, ...] = setting(REQUIRED, "The frames to predict from: 1 is the one before, -1 the one after.")
    spacing: int = setting(1, "Multiply every lag by this.")
    regression: Literal["diagonal", "full"] = setting(
        "diagonal", "Predict a value from the same value of the other frame, or from all of them."
    )
    variance_floor: float = setting(
        0.001, "The lowest variance of a residual, as a share of the variance of all frames.", gt=0, le=1
    )
    variance_prior: float = setting(
        0.0, "Smooth each covariance towards the average of the states, as if by this many frames.", ge=0, le=1e9
    )

    @property
    def spaced_lags(self) -> list[int]:
        return [lag * self.spacing for lag in self.lags]

    def check(self) -> None:
        if not self.spacing:
            raise SettingError("spacing", "cannot be 0")
        if problem := lag_problem(self.spaced_lags):
            raise SettingError("lags", problem)

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        source = training_features(self.data, model)
        trainer = Trainer(source, Schedule(variance_prior=self.variance_prior), context.jobs, context.failures)
        model = interframe_start(model, trainer, self.spaced_lags, self.regression == "full", self.variance_floor)
        model.save(out, context.fingerprint)
        log.info(
            "%s, %s regression on lags %s",
            counted(model.density.states, "state"),
            self.regression,
            listed(self.spaced_lags),
        )


STAGE = InitInterframe
