import logging
from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.base.errors import counted
from asrkit.base.settings import REQUIRED, setting
from asrkit.base.tables import table
from asrkit.clustering.scene_tree import tree_rows
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import require_trained, training_features
from asrkit.training.scenes import SceneSettings, with_scenes

log = logging.getLogger(__name__)


class ClusterScenes(MakesModel, OverUtterances, SceneSettings):
    """Make a synchronous HMM, whose scenes come from a decision tree over the data's tags.

    Each scene gets mixture weights of its own for the model's Gaussians, and the tree is printed. `train` then
    re-estimates everything with the scene hidden, and `decode` finds it; neither needs tags.

    Example: asrkit cluster scenes --data feats/train --model model.npz --tags gender,noise --scenes 6 --out scenes.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts and tags.")
    model: Path = setting(REQUIRED, "A trained model with several Gaussians per state.")

    def run(self, out: Path, context: Context) -> None:
        model = require_trained(Model.load(self.model))
        source = training_features(self.data, model)
        model.lexicon.require_words(source.utterances)
        model, tree, conditions = with_scenes(model, source, SceneSettings.within(self), context.jobs, context.failures)
        model.save(out, context.fingerprint)

        assert isinstance(model.density, SynchronousMixtures)
        lines, substates = list(table(tree_rows(tree, conditions))), round(model.density.substates_per_state, 2)
        for line in lines:
            log.info("  %s", line)
        log.info("%s, with %g substates per state", counted(len(model.density.scenes), "scene"), substates)
        context.notes.update(tree=lines, scenes=model.density.scenes, substates_per_state=substates)


STAGE = ClusterScenes
