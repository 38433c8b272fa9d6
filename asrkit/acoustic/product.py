"""A weighted product of densities over the same states: equation 1 of Ming, Hanna, Stewart, Owens and Smith,
"Improving speech recognition performance by using multi-model approaches".

    log b(x | state) = sum over m of exponent[m, state] log factor[m](x | state)

The product is not normalised. Its auxiliary function is a sum over the factors (equation 5), so one forward-backward
pass gives occupancies from which every factor re-estimates itself in its own way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from asrkit.acoustic.density import (
    Density,
    Emissions,
    Occupancy,
    Statistics,
    Update,
    restore_densities,
    store_densities,
)
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.product import product_scorer

LARGEST_EXPONENT = 1000


@dataclass(frozen=True)
class Product(Density):
    """The first factor is the one whose components are counted and split. The others keep their sizes.

    Factors that have scenes have the same ones, and a factor without any is the same in all of them.
    """

    kind = "product"

    factors: tuple[Density, ...]
    exponents: np.ndarray  # (factors, states)

    @classmethod
    def of(cls, factors: Sequence[Density], exponents: Sequence[float | np.ndarray]) -> Self:
        """A factor's exponent is one number, or one for each state."""
        if not _share_scenes(factors):
            raise AsrkitError(
                "two factors have different scenes, and a path keeps to one scene for the whole product",
                cure="Give scenes to one factor only, or to the product.",
            )
        rows = [np.broadcast_to(exponent, factors[0].states) for exponent in exponents]
        return cls(tuple(factors), np.array(rows, float))

    @property
    def dimension(self) -> int:
        return self.factors[0].dimension

    @property
    def sizes(self) -> np.ndarray:
        return self.factors[0].sizes

    @property
    def scenes(self) -> tuple[str, ...]:
        return max((factor.scenes for factor in self.factors), key=len)

    @property
    def parts(self) -> tuple[Density, ...]:
        return self.factors

    def with_parts(self, parts: Sequence[Density]) -> Self:
        return self.of(parts, list(self.exponents))

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions(self, batch)

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        factors = (factor.updated(part(str(m), statistics), settings) for m, factor in enumerate(self.factors))
        return replace(self, factors=tuple(factors))

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        rates = rate * self.exponents.max(axis=1)
        factors = (factor.ascended(part(str(m), statistics), rates[m]) for m, factor in enumerate(self.factors))
        return replace(self, factors=tuple(factors))

    def grown(self, sizes: np.ndarray) -> Self:
        return replace(self, factors=(self.factors[0].grown(sizes), *self.factors[1:]))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        headers, arrays = store_densities(self.factors)
        return {"factors": headers}, {"exponents": self.exponents, **arrays}

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        factors = restore_densities(header["factors"], arrays)
        exponents = arrays["exponents"]
        require(len({(f.states, f.dimension) for f in factors}) == 1, "the factors do not fit each other")
        require(_share_scenes(factors), "the factors differ in their scenes")
        require(exponents.shape == (len(factors), factors[0].states), "the exponents do not fit the factors")
        require(((exponents >= 0) & (exponents <= LARGEST_EXPONENT)).all(), "an exponent is out of range")
        return cls(factors, exponents)


def _share_scenes(factors: Sequence[Density]) -> bool:
    return len({factor.scenes for factor in factors} - {()}) <= 1


class _Emissions(Emissions):
    def __init__(self, product: Product, batch: Batch) -> None:
        self.product, self.parts = product, [factor.bind(batch) for factor in product.factors]
        self.scorer = product_scorer([emissions.scorer for emissions in self.parts], product.exponents)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        """A state counts towards a factor in proportion to its exponent, which matters to parameters that states share.

        The proportion is to the factor's largest exponent, so that counts are still frames. A factor whose exponents
        are all zero thus learns from the alignments of the others without affecting them.
        """
        statistics: Statistics = {}
        of_states = occupancy.over_scenes(len(self.product.scenes) or 1)
        for m, (factor, exponents) in enumerate(zip(self.product.factors, self.product.exponents, strict=True)):
            weight = occupancy.weight
            if exponents.min() < exponents.max():
                weight = weight * np.repeat(exponents / exponents.max(), np.diff(of_states.starts)).astype(np.float32)
            own = (occupancy if factor.scenes else of_states)._replace(weight=weight)
            statistics.update(nested(str(m), self.parts[m].accumulate(own)))
        return statistics
