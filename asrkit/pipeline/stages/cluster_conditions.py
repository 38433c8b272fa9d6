from pathlib import Path

from asrkit.acoustic.parts import mixtures_in
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.clustering.conditions import Conditions, ConditionSettings, find_conditions
from asrkit.formats.text import write_lines
from asrkit.frontend.store import StoredFeatures
from asrkit.pipeline.stage import MODEL, Context, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features
from asrkit.training.schedule import Schedule
from asrkit.training.trainer import Trainer
from asrkit.training.vector_mapping import with_biases


class ClusterConditions(OverUtterances, ConditionSettings):
    """Find acoustic conditions, and give a model switching biases.

    Utterances are sorted into conditions, and each condition's frames into classes, with no labels. The result holds
    the labeller and a bias for each class, and `train` re-estimates the biases with the rest. Without a model, the
    output is a line of `id condition` for each utterance, from which `cluster scenes --conditions` makes scenes.

    Example: asrkit cluster conditions --data feats/train --model model.npz --out biased.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features. With a model, it needs transcripts.")
    model: Path | None = setting(None, "A trained model of Gaussian mixtures. It may have scenes, or be a product.")
    bias_variance: float = setting(0.001, "The variance that the biases start with; 0 for fixed shifts.", ge=0, le=1e6)

    def check(self) -> None:
        if self.model is None and self.bias_variance != ClusterConditions.bias_variance:
            raise SettingError("bias_variance", "needs 'model'")

    @property
    def suffix(self) -> str:
        return MODEL if self.model else ".txt"

    def run(self, out: Path, context: Context) -> None:
        if self.model is None:
            labels = self._conditions(StoredFeatures(self.data), context).labels
            write_lines(out, (f"{name} {label + 1}" for name, label in labels.items()))
            return
        model = trained_model(self.model)
        place = mixtures_in(model.density, "biases")
        source = training_features(self.data, model)
        conditions = self._conditions(source, context)
        trainer = Trainer(source, Schedule(), context.jobs, context.failures)
        with_biases(model, place, conditions, self.bias_variance, trainer).save(out, context.fingerprint)

    def _conditions(self, source: StoredFeatures, context: Context) -> Conditions:
        conditions = find_conditions(source, ConditionSettings.within(self), context.jobs, context.failures)
        context.notes.update(utterances=conditions.sizes, classes=conditions.labeller.speech.sizes.tolist())
        return conditions


STAGE = ClusterConditions
