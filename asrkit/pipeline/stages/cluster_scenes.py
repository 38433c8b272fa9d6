import logging
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.base.settings import REQUIRED, setting
from asrkit.formats.text import read_keyed
from asrkit.frontend.store import StoredFeatures
from asrkit.pipeline.stage import MODEL, Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features
from asrkit.training.scenes import SceneSettings, with_scenes

log = logging.getLogger(__name__)


class ClusterScenes(MakesModel, OverUtterances, SceneSettings):
    """Make a synchronous HMM, whose scenes come from a decision tree over the data's tags.

    Each scene gets mixture weights of its own for the model's Gaussians, and the model keeps the tree. `train` then
    re-estimates everything with the scene hidden, and `decode` finds it; neither needs tags. Data that have
    no tags at all can take them from `cluster conditions`.

    Example: asrkit cluster scenes --data feats/train --model model.npz --tags gender,noise --scenes 6 --out scenes.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(
        REQUIRED, "A trained model with several Gaussians per state. It may have biases, or be a product."
    )
    conditions: Path | None = setting(
        None, "The lines of `id condition` that `cluster conditions` wrote, to ask about as the tag `condition`."
    )

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        source = training_features(self.data, model)
        found = _found(self.conditions, source) if self.conditions else None
        model, density = with_scenes(model, source, found, SceneSettings.within(self), context.jobs, context.failures)
        model.save(out, context.fingerprint)

        substates = round(density.substates_per_state, 2)
        log.info("%s, with %g substates per state", counted(len(density.scenes), "scene"), substates)
        context.notes.update(scenes=density.scenes, substates_per_state=substates)


def _found(path: Path, source: StoredFeatures) -> dict[str, str]:
    """Each utterance's condition. Only one that has no frames may lack it."""
    if path.suffix == MODEL:
        raise AsrkitError("this is a model, not a table", path, cure="Run `asrkit cluster conditions` without --model.")
    found = {name: "_".join(value.split()) for name, (value, _) in read_keyed(path).items() if value}
    absent = [utterance for utterance in source.utterances if utterance.id not in found]
    if lacking := [utterance.id for utterance in absent if len(source.load([utterance]).frames)]:
        raise AsrkitError(
            f"there is no condition for {counted(len(lacking), 'utterance')}: {listed(lacking, 5)}",
            path,
            cure="Run `asrkit cluster conditions` on the same data.",
        )
    return found


STAGE = ClusterScenes
