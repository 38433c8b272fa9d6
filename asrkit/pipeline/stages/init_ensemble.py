import logging
from pathlib import Path

from asrkit.acoustic.ensemble import ensemble_of
from asrkit.base.errors import counted, listed
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import trained_model

log = logging.getLogger(__name__)


class InitEnsemble(MakesModel):
    """Join models into one, in which each is a scene.

    `decode` then finds the best of them and its words in one search. They must have the same front end, lexicon,
    topology and tied states, as models do that were trained from the same one. Their transition probabilities are
    averaged, and the search settings are those of the first. A scene is named after its model's file.

    Example: asrkit init ensemble --model women.npz --model men.npz --out both.npz
    """

    model: tuple[Path, ...] = setting(REQUIRED, "The trained models.")

    def check(self) -> None:
        if len(self.model) < 2:
            raise SettingError("model", "must name at least two models")

    def run(self, out: Path, context: Context) -> None:
        names = [path.stem for path in self.model]
        if len(set(names)) < len(names):
            names = [f"{name}-{number}" for number, name in enumerate(names, 1)]
        models = {name: trained_model(path) for name, path in zip(names, self.model, strict=True)}
        ensemble_of(models).save(out, context.fingerprint)
        log.info("%s: %s", counted(len(names), "scene"), listed(names))


STAGE = InitEnsemble
