import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.acoustic.context import ContextProduct
from asrkit.acoustic.model import Model
from asrkit.base.failures import Failures
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.evaluation.tuning import best_point, error_grid
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import Recognition, features_for

log = logging.getLogger(__name__)

_WEIGHTS = (0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)


class TuneWeight(MakesModel, Recognition):
    """Choose the global weight of a context-dependent density on development data.

    The weight is the exponent of the word recogniser's own density, so 1 leaves the phone recogniser out. The language
    weight and the penalty stay as they were tuned.

    Example: asrkit tune weight --model context.npz --data feats/dev --out weighted.npz
    """

    model: Path = setting(REQUIRED, "A model that comes from `asrkit cluster states`.")
    data: Path = setting(REQUIRED, "A data directory with transcripts, of speakers that are in neither train nor test.")
    weights: tuple[float, ...] = setting((), "The weights to try. By default, 0.55 to 0.95.")

    def check(self) -> None:
        super().check()
        if not all(0 <= weight <= 1 for weight in self.weights):
            raise SettingError("weights", "must be numbers from 0 to 1")

    def run(self, out: Path, context: Context) -> None:
        model = Model.load(self.model)
        product, words = ContextProduct.within(model), self.word_graph(model)
        search, source = self.search(model, words), features_for(model, self.data)
        model = replace(
            model, tuned={**model.tuned, words.kind: search}, language=None if words.kind == "loop" else words
        )

        weights = sorted(set(self.weights or _WEIGHTS))
        models = [replace(product, weight=weight).in_model(model) for weight in weights]
        trials, rates = [Failures(quiet=True) for _ in weights], []
        for weight, weighted, trial in zip(weights, models, trials, strict=True):
            point = [search.lm_weight], [search.word_penalty]
            rates.append(error_grid(weighted, words, source, search, *point, context.jobs, trial).item())
            log.info("weight %g: WER %.2f%%", weight, rates[-1])
        best = best_point(np.array([rates]))[1]
        log.info("chose the weight %g", weights[best])
        context.failures.total = len(source.utterances)
        for problem in trials[best].reasons.items():
            context.failures.report(*problem)
        candidates = {f"{weight:g}": rate for weight, rate in zip(weights, rates, strict=True)}
        context.notes.update(chosen=weights[best], wer=rates[best], candidates=candidates)
        models[best].save(out, context.fingerprint)


STAGE = TuneWeight
