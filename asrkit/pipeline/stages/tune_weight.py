import logging
from dataclasses import replace
from pathlib import Path

from asrkit.acoustic.context import ContextProduct
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.evaluation.sharing import shared
from asrkit.evaluation.tuning import best_point, error_rates
from asrkit.pipeline.stage import Context
from asrkit.pipeline.stages.inputs import features_for, trained_model
from asrkit.pipeline.stages.tune import Tuning

log = logging.getLogger(__name__)

_WEIGHTS = (0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95)


class TuneWeight(Tuning):
    """Choose the global weight of a context-dependent density on development data.

    The weight is the exponent of the word recogniser's own density, so 1 leaves the phone recogniser out. The language
    weight and the penalty stay as they were tuned.

    Example: asrkit tune weight --model context.npz --data feats/dev --out weighted.npz
    """

    model: Path = setting(REQUIRED, "A model that comes from `asrkit cluster states`.")
    weights: tuple[float, ...] = setting((), "The weights to try. By default, 0.55 to 0.95.")

    def check(self) -> None:
        super().check()
        if not all(0 <= weight <= 1 for weight in self.weights):
            raise SettingError("weights", "must be numbers from 0 to 1")

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        product, words = ContextProduct.within(model), self.word_graph(model)
        search, source = self.search(model, words), features_for(model, self.data)
        weights = sorted(set(self.weights or _WEIGHTS))
        factors = replace(product, plain=shared(product.plain), labels=shared(product.labels))
        trials = [(replace(factors, weight=weight).in_model(model), search) for weight in weights]
        grid = error_rates([trials], words, source, context.jobs, context.failures)

        rates, best = grid[0].tolist(), best_point(grid)[1]
        for weight, rate in zip(weights, rates, strict=True):
            log.info("weight %g: WER %.2f%%", weight, rate)
        log.info("chose the weight %g", weights[best])
        candidates = {f"{weight:g}": rate for weight, rate in zip(weights, rates, strict=True)}
        context.notes.update(chosen=weights[best], wer=rates[best], candidates=candidates)
        model = replace(product, weight=weights[best]).in_model(model)
        self.holding(model, words, search).save(out, context.fingerprint)


STAGE = TuneWeight
