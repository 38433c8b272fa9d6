from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.settings import REQUIRED, setting
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import features_for, require_transcripts
from asrkit.training.state_weights import ascend_weights


class TrainWeights(MakesModel, OverUtterances):
    """Give each state of a context-dependent density its own weight.

    The weights climb the score of the forced alignments, from the model's present ones. States with the same right
    biphone move together. Nothing else is trained.

    Example: asrkit train weights --model weighted.npz --data feats/dev --out states.npz
    """

    data: Path = setting(REQUIRED, "A data directory with transcripts, of speakers that are in neither train nor test.")
    model: Path = setting(REQUIRED, "A model that comes from `asrkit cluster states`.")
    step_size: float = setting(0.02, "A step is this times the gradient per frame.", gt=0, le=100)
    passes: int = setting(2, "Each aligns the data anew, and takes one step.", ge=1)

    def run(self, out: Path, context: Context) -> None:
        model = Model.load(self.model)
        source = features_for(model, self.data)
        require_transcripts(source, self.data)
        model = ascend_weights(model, source, self.step_size, self.passes, context.jobs, context.failures)
        model.save(out, context.fingerprint)


STAGE = TrainWeights
