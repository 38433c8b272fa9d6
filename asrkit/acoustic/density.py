"""The seam between output densities and everything else. Search and training never ask which kind they have."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from asrkit.base.arrays import ints, starts_of
from asrkit.base.errors import AsrkitError
from asrkit.base.settings import Settings, setting
from asrkit.formats.archive import Arrays, nested, part
from asrkit.frontend.batch import Batch
from asrkit.kernels.network import group
from asrkit.kernels.scorer import Scorer

# A new kind of density is one file and one line here. Its module is imported only when a model uses it.
KINDS = {
    "gmm": "asrkit.acoustic.gmm:GaussianMixtures",
    "synchronous": "asrkit.acoustic.synchronous:SynchronousMixtures",
    "ensemble": "asrkit.acoustic.ensemble:Ensemble",
    "switching": "asrkit.acoustic.switching:SwitchingMixtures",
    "interframe": "asrkit.acoustic.interframe:InterframeMixtures",
    "product": "asrkit.acoustic.product:Product",
    "semicontinuous": "asrkit.acoustic.semicontinuous:SemicontinuousMixtures",
    "context": "asrkit.acoustic.context:ContextLabels",
}

# Named float64 sums. Those of two batches add, key by key.
Statistics = dict[str, np.ndarray]
Parameter = Literal["means", "variances", "weights", "transitions", "gaps"]


class Occupancy(NamedTuple):
    """Sparse state posteriors: tied state s has weight[starts[s]:starts[s + 1]] at those rows of `frame`.

    For a density that has scenes, the states are substates: state s in scene k is number s * scenes + k.
    """

    starts: np.ndarray  # (states + 1) int32
    frame: np.ndarray  # int32, into the batch
    weight: np.ndarray  # float32

    @staticmethod
    def of(frame: np.ndarray, state: np.ndarray, weight: np.ndarray, states: int) -> "Occupancy":
        starts, order = group(ints(state), states)
        return Occupancy(starts, ints(frame[order]), weight[order].astype(np.float32, copy=False))

    def in_scene(self, scene: int, scenes: int) -> "Occupancy":
        """One scene's part of the occupancy of substates, as an occupancy of states."""
        sizes = np.diff(self.starts)
        chosen = np.repeat(np.arange(len(sizes)) % scenes == scene, sizes)
        return Occupancy(ints(starts_of(sizes[scene::scenes])), self.frame[chosen], self.weight[chosen])

    def over_scenes(self, scenes: int) -> "Occupancy":
        """The occupancy of substates as one of states, in which a frame may be listed once for each scene."""
        return self._replace(starts=ints(self.starts[::scenes]))


class Update(Settings):
    """How statistics become parameters."""

    update: tuple[Parameter, ...] = setting(
        ("means", "variances", "weights", "transitions", "gaps"), "The parameters to re-estimate."
    )
    min_occupancy: float = setting(3.0, "A state or Gaussian that saw fewer frames keeps its parameters.", ge=0)
    variance_prior: float = setting(
        0.0, "Smooth each variance towards the average variance, as if by this many frames.", ge=0, le=1e9
    )


class Emissions(ABC):
    """A density bound to a batch of frames, for use by one thread."""

    scorer: Scorer

    @abstractmethod
    def accumulate(self, occupancy: Occupancy) -> Statistics:
        """The sums that `Density.updated` needs."""


class Density(ABC):
    """The output densities of all tied states. It never changes: each operation makes a new one."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of a frame."""

    @property
    @abstractmethod
    def sizes(self) -> np.ndarray:
        """(states): the number of mixture components of each."""

    @property
    def states(self) -> int:
        return len(self.sizes)

    @property
    def scenes(self) -> tuple[str, ...]:
        """The names of its scenes. If it has any, its scorer is a SceneScorer."""
        return ()

    @property
    def parts(self) -> "tuple[Density, ...]":
        """The densities within it that a method may be applied to. The statistics of part m are nested under `m`."""
        return ()

    def with_parts(self, parts: "Sequence[Density]") -> Self:
        return self

    @abstractmethod
    def bind(self, batch: Batch) -> Emissions: ...

    @abstractmethod
    def updated(self, statistics: Statistics, settings: Update) -> Self:
        """The maximisation step."""

    def ascended(self, statistics: Statistics, rate: float) -> Self:
        """One step up the gradient of the occupancy-weighted log density, for discriminative training.

        The statistics are those of the right path less those of its rivals.
        """
        raise AsrkitError(f"a density of the kind '{self.kind}' cannot be trained by gradient")

    @abstractmethod
    def grown(self, sizes: np.ndarray) -> Self:
        """With components split until each state has at least this many."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], Arrays]:
        """Fields for a JSON header, and arrays."""

    @classmethod
    @abstractmethod
    def restore(cls, header: Mapping[str, Any], arrays: Arrays) -> Self:
        """The reverse of `stored`. It must `require` all that its kernels take on trust."""


def store_density(density: Density) -> tuple[dict[str, Any], Arrays]:
    header, arrays = density.stored()
    return {"kind": density.kind, **header}, arrays


def restore_density(header: Mapping[str, Any], arrays: Arrays) -> Density:
    if header["kind"] not in KINDS:
        raise ValueError(f"its density is of the kind '{header['kind']}', which may need a later asrkit")
    module, name = KINDS[header["kind"]].split(":")
    return getattr(importlib.import_module(module), name).restore(header, arrays)


def store_densities(densities: Sequence[Density]) -> tuple[list[dict[str, Any]], Arrays]:
    headers, arrays = [], {}
    for m, (header, values) in enumerate(map(store_density, densities)):
        headers.append(header)
        arrays.update(nested(str(m), values))
    return headers, arrays


def restore_densities(headers: Sequence[Mapping[str, Any]], arrays: Arrays) -> tuple[Density, ...]:
    return tuple(restore_density(header, part(str(m), arrays)) for m, header in enumerate(headers))
