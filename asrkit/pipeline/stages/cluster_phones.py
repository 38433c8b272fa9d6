from pathlib import Path

from asrkit.base.settings import REQUIRED, setting
from asrkit.clustering.phonetic_tree import TreeSettings, tie_states
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features


class ClusterPhones(MakesModel, OverUtterances, TreeSettings):
    """Make tied-state triphones, with decision trees.

    The model aligns the data. The result has one Gaussian per state, and `train` grows it.

    Example: asrkit cluster phones --data feats/train --model mono.npz --context cross --out tied.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(REQUIRED, "A trained model of monophones or triphones.")
    questions: Path | None = setting(None, "Classes of phones, as YAML or HTK's QS lines. By default, from the data.")

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        source = training_features(self.data, model)
        tied = tie_states(model, source, TreeSettings.within(self), self.questions, context.jobs, context.failures)
        tied.save(out, context.fingerprint)


STAGE = ClusterPhones
