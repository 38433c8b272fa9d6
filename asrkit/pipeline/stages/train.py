from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.settings import REQUIRED, setting
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import training_features
from asrkit.training.schedule import Schedule
from asrkit.training.trainer import Trainer


class Train(MakesModel, OverUtterances, Schedule):
    """Re-estimate a model and grow its mixtures.

    The mixtures double while the data can feed them. A config can list the steps instead.

    Example: asrkit train --data feats/train --model flat.npz --out model.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(REQUIRED, "The model to start from.")

    def run(self, out: Path, context: Context) -> None:
        model = Model.load(self.model)
        trainer = Trainer(training_features(self.data, model), Schedule.within(self), context.jobs, context.failures)
        trainer.train(model).save(out, context.fingerprint)


STAGE = Train
