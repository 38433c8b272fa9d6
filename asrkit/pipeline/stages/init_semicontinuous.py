from pathlib import Path

from asrkit.base.settings import REQUIRED, setting
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features
from asrkit.training.codebook_start import CodebookSettings, codebook_start
from asrkit.training.schedule import Schedule
from asrkit.training.trainer import Trainer


class InitSemicontinuous(MakesModel, OverUtterances, CodebookSettings):
    """Make a semi-continuous model, whose states all share one codebook of Gaussians.

    It keeps the given model's monophones or tied triphones. `asrkit train` then trains the codebook and the weights.

    Example: asrkit init semicontinuous --data feats/train --model triphones.npz --codebook 256 --out shared.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(REQUIRED, "A trained model of Gaussian mixtures. Scenes and biases are not kept.")

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        trainer = Trainer(training_features(self.data, model), Schedule(), context.jobs, context.failures)
        codebook_start(model, trainer, CodebookSettings.within(self)).save(out, context.fingerprint)


STAGE = InitSemicontinuous
