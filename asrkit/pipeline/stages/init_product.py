import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.acoustic.product import LARGEST_EXPONENT, Product
from asrkit.base.errors import AsrkitError
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import trained_model

log = logging.getLogger(__name__)


class InitProduct(MakesModel):
    """Multiply the densities of several models, state by state.

    The models may be of any kind, but must descend from one model, so that their states mean the same. The product
    takes its lexicon, transitions and gaps from the first, and has the scenes of any that has some. `asrkit train` then
    trains all the factors together, and splits only the Gaussians of the first. Scores grow with the sum of the
    exponents, so tune the product anew.

    Example: asrkit init product --model standard.npz --model before.npz --exponents 1,0.5 --out product.npz
    """

    model: tuple[Path, ...] = setting(REQUIRED, "A trained model for each factor.")
    exponents: tuple[float, ...] = setting((), "The power to which each factor is raised. By default, 1.")

    def check(self) -> None:
        if not self.model:
            raise SettingError("model", "must name a model")
        if self.exponents and len(self.exponents) != len(self.model):
            raise SettingError("exponents", f"must be as many as the models, {len(self.model)}")
        if self.exponents and not (all(0 <= e <= LARGEST_EXPONENT for e in self.exponents) and any(self.exponents)):
            raise SettingError("exponents", f"must lie between 0 and {LARGEST_EXPONENT}, and cannot all be 0")

    def run(self, out: Path, context: Context) -> None:
        models = [trained_model(path) for path in self.model]
        for path, model in zip(self.model, models, strict=True):
            if difference := _difference(models[0], model):
                cure = "Make all the factors from one model, with the same features."
                raise AsrkitError(f"it cannot be multiplied with {self.model[0]}: {difference}", path, cure=cure)
        exponents = self.exponents or [1.0] * len(models)
        product = Product.of([model.density for model in models], exponents)
        replace(models[0], density=product, tuned={}).save(out, context.fingerprint)
        log.info(" x ".join(f"{f.kind}^{exponent:g}" for f, exponent in zip(product.factors, exponents, strict=True)))


def _difference(first: Model, other: Model) -> str | None:
    if differences := first.frontend.differences(other.frontend):
        return "; ".join(differences)
    if first.density.dimension != other.density.dimension:
        return f"a frame has {other.density.dimension} values, not {first.density.dimension}"
    if first.topology.units != other.topology.units or not np.array_equal(first.topology.sizes, other.topology.sizes):
        return "their units differ"
    ours, theirs = first.tying.stored()[1], other.tying.stored()[1]
    if first.density.states != other.density.states or not all(
        np.array_equal(ours[k], theirs.get(k, ())) for k in ours
    ):
        return "their states are tied differently"
    return None


STAGE = InitProduct
