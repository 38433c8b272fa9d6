"""Isomorphic models as the scenes of one, so that a single multiplex search finds the best model and its best path."""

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
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import Arrays, nested, part, require
from asrkit.frontend.batch import Batch
from asrkit.kernels.scorer import StackedScorers


@dataclass(frozen=True)
class Ensemble(Density):
    """Each member is a scene. They may be of any kinds that have no scenes of their own, and of any sizes."""

    kind = "ensemble"

    members: tuple[Density, ...]
    names: tuple[str, ...]

    @property
    def dimension(self) -> int:
        return self.members[0].dimension

    @property
    def sizes(self) -> np.ndarray:
        return np.max([member.sizes for member in self.members], axis=0)

    @property
    def scenes(self) -> tuple[str, ...]:
        return self.names

    def bind(self, batch: Batch) -> Emissions:
        return _Emissions([member.bind(batch) for member in self.members])

    def updated(self, statistics: Statistics, settings: Update) -> Self:
        members = (member.updated(part(str(k), statistics), settings) for k, member in enumerate(self.members))
        return replace(self, members=tuple(members))

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        members = (member.ascended(part(str(k), statistics), rate) for k, member in enumerate(self.members))
        return replace(self, members=tuple(members))

    def grown(self, sizes: np.ndarray) -> Self:
        return replace(self, members=tuple(member.grown(sizes) for member in self.members))

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        headers, arrays = store_densities(self.members)
        return {"scenes": self.names, "members": headers}, arrays

    @classmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        members = restore_densities(header["members"], arrays)
        require(len({(member.states, member.dimension) for member in members}) == 1, "the members do not fit")
        require(len(header["scenes"]) == len(members), "the scenes do not fit the members")
        require(not any(member.scenes for member in members), "a member has scenes of its own")
        return cls(members, tuple(map(str, header["scenes"])))


class _Emissions(Emissions):
    def __init__(self, parts: Sequence[Emissions]) -> None:
        self.parts, self.scorer = parts, StackedScorers(emissions.scorer for emissions in parts)

    def accumulate(self, occupancy: Occupancy) -> Statistics:
        statistics: Statistics = {}
        for k, emissions in enumerate(self.parts):
            statistics.update(nested(str(k), emissions.accumulate(occupancy.in_scene(k, len(self.parts)))))
        return statistics


def ensemble_of(models: Mapping[str, Model]) -> Model:
    """The models must differ only in their densities and transition probabilities. The latter are averaged."""
    (first_name, first), *_ = models.items()
    for name, model in models.items():
        if model.density.scenes:
            raise AsrkitError(f"the model '{name}' has scenes already, so it cannot be one scene of an ensemble")
        if difference := _difference(first, model):
            raise AsrkitError(
                f"the models '{first_name}' and '{name}' differ in their {difference}, so they cannot share a search",
                cure="Train all the members from one model, each on its own data.",
            )
    matrices = zip(*(model.topology.matrices for model in models.values()), strict=True)
    seen = [model.occupancy for model in models.values() if model.occupancy is not None]
    return replace(
        first,
        topology=replace(first.topology, matrices=tuple(np.mean(group, axis=0) for group in matrices)),
        density=Ensemble(tuple(model.density for model in models.values()), tuple(models)),
        occupancy=np.min(seen, axis=0) if len(seen) == len(models) else None,
        history=(),
    )


def _difference(one: Model, other: Model) -> str | None:
    """The first thing that keeps two models from being isomorphic."""
    if one.frontend.differences(other.frontend) or one.density.dimension != other.density.dimension:
        return "front ends"
    if one.lexicon != other.lexicon:
        return "lexicons"
    if not _same(one.topology.stored(), other.topology.stored(), but="probabilities"):
        return "topologies"
    if not _same(one.tying.stored(), other.tying.stored()) or one.density.states != other.density.states:
        return "tied states"
    return None


def _same(one: tuple[dict[str, Any], Arrays], other: tuple[dict[str, Any], Arrays], but: str = "") -> bool:
    return one[0] == other[0] and all(np.array_equal(one[1][key], other[1][key]) for key in one[1] if key != but)
