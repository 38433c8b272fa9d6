"""Finding a density within another, so that a method applies to whatever a model already is."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from asrkit.acoustic.density import Density, Statistics
from asrkit.acoustic.ensemble import Ensemble
from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.switching import Mixtures, SwitchingMixtures
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import part

Kind = TypeVar("Kind", bound=Density, covariant=True)


@dataclass(frozen=True)
class Located(Generic[Kind]):
    """A density that lies within a whole, at any depth."""

    density: Kind
    whole: Density
    route: tuple[int, ...]  # which of the parts it lies in, at each depth

    def replaced(self, other: Density) -> Density:
        """The whole, with another density in this one's place."""
        return _replaced(self.whole, self.route, other)

    def statistics(self, of_model: Statistics) -> Statistics:
        """Those of its place, among a model's."""
        return part(".".join(["density", *map(str, self.route)]), of_model)


def _replaced(whole: Density, route: tuple[int, ...], other: Density) -> Density:
    if not route:
        return other
    return whole.with_parts([_replaced(p, route[1:], other) if m == route[0] else p for m, p in enumerate(whole.parts)])


def located(whole: Density, *kinds: type[Kind]) -> Located[Kind] | None:
    """The first density of one of these kinds: the whole itself, or else the first within its parts."""
    if isinstance(whole, kinds):
        return Located(whole, whole, ())
    for m, inner in enumerate(whole.parts):
        if found := located(inner, *kinds):
            return Located(found.density, whole, (m, *found.route))
    return None


def mixtures_in(whole: Density, purpose: str) -> Located[Mixtures]:
    """The first Gaussian mixtures, with their biases if they have any."""
    found: Located[Mixtures] | None = located(whole, GaussianMixtures, SwitchingMixtures)
    if found:
        return found
    if located(whole, Ensemble):
        raise AsrkitError(
            f"one set of Gaussian mixtures is needed for {purpose}, and an ensemble has a set for each of its scenes",
            cure="Use its members, before `asrkit init ensemble` joins them.",
        )
    raise AsrkitError(
        f"Gaussian mixtures are needed for {purpose}, and this model, of the kind '{whole.kind}', has none",
        cure="Use the model that it was made from, or the `asrkit init product` of the two.",
    )
