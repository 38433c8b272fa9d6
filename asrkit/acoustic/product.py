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

from asrkit.acoustic.density import Density, Emissions, Occupancy, Statistics, Update, restore_density, store_density
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.product import ProductScorer

LARGEST_EXPONENT = 1000


@dataclass(frozen=True)
class Product(Density):
    """The first factor is the one whose components are counted and split. The others keep their sizes."""

    kind = "product"

    factors: tuple[Density, ...]
    exponents: np.ndarray  # (factors, states)

    @classmethod
    def of(cls, factors: Sequence[Density], exponents: Sequence[float | np.ndarray]) -> Self:
        """A factor's exponent is one number, or one for each state."""
        if any(factor.scenes for factor in factors):
            raise AsrkitError(
                "a density with scenes cannot be a factor: a product gives one score per state, not one per scene",
                cure="Use the model from before it was given scenes.",
            )
        rows = [np.broadcast_to(exponent, factors[0].states) for exponent in exponents]
        return cls(tuple(factors), np.array(rows, float))

    @property
    def dimension(self) -> int:
        return self.factors[0].dimension

    @property
    def sizes(self) -> np.ndarray:
        return self.factors[0].sizes

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions([factor.bind(batch) for factor in self.factors], self.exponents)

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
        headers, arrays = [], {"exponents": self.exponents}
        for m, (header, values) in enumerate(map(store_density, self.factors)):
            headers.append(header)
            arrays.update(nested(str(m), values))
        return {"factors": headers}, arrays

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        factors = tuple(restore_density(fields, part(str(m), arrays)) for m, fields in enumerate(header["factors"]))
        exponents = arrays["exponents"]
        require(len({(f.states, f.dimension) for f in factors}) == 1, "the factors do not fit each other")
        require(not any(factor.scenes for factor in factors), "a factor has scenes")
        require(exponents.shape == (len(factors), factors[0].states), "the exponents do not fit the factors")
        require(((exponents >= 0) & (exponents <= LARGEST_EXPONENT)).all(), "an exponent is out of range")
        return cls(factors, exponents)


class _Emissions(Emissions):
    def __init__(self, parts: Sequence[Emissions], exponents: np.ndarray) -> None:
        self.parts, self.exponents = parts, exponents
        self.scorer = ProductScorer([emissions.scorer for emissions in parts], exponents)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        """A state counts towards a factor in proportion to its exponent, which matters to parameters that states share.

        The proportion is to the factor's largest exponent, so that counts are still frames. A factor whose exponents
        are all zero thus learns from the alignments of the others without affecting them.
        """
        statistics: Statistics = {}
        for m, (emissions, exponents) in enumerate(zip(self.parts, self.exponents, strict=True)):
            weight = occupancy.weight
            if exponents.min() < exponents.max():
                weight = weight * np.repeat(exponents / exponents.max(), np.diff(occupancy.starts)).astype(np.float32)
            statistics.update(nested(str(m), emissions.accumulate(occupancy._replace(weight=weight))))
        return statistics
