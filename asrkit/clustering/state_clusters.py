"""Clusters of semi-continuous states: section 4.2 of Stemmer, Zeissler, Hacker, Nöth and Niemann, "Context-dependent
output densities for hidden Markov models in speech recognition".
"""

from collections.abc import Sequence

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.errors import counted, suggest
from asrkit.base.settings import SettingError

USUAL_CLUSTERS = 20


def symmetric_divergences(weights: np.ndarray) -> np.ndarray:
    """(states, states): equations 12 and 13, for codebook weights (states, Gaussians)."""
    cross = weights @ np.log(weights).T
    one_way = np.diag(cross)[:, None] - cross
    return np.maximum(one_way + one_way.T, 0) / 2


def furthest_neighbours(distances: np.ndarray, clusters: int) -> np.ndarray:
    """Each item's cluster, after always merging the two that make the smallest one by equation 14."""
    sizes = distances.copy()  # of the union of each two clusters, where a cluster is known by its first item
    np.fill_diagonal(sizes, np.inf)
    cluster = np.arange(len(sizes))
    for _ in range(len(sizes) - clusters):
        kept, gone = sorted(divmod(int(sizes.argmin()), len(sizes)))
        sizes[kept] = sizes[:, kept] = np.maximum(sizes[kept], sizes[gone])
        sizes[gone] = sizes[:, gone] = np.inf
        cluster[cluster == gone] = kept
    return np.unique(cluster, return_inverse=True)[1]


def state_labels(model: Model, weights: np.ndarray, clusters: int | None, nonverbal: Sequence[str]) -> np.ndarray:
    """(states): `clusters` labels for speech, then one for pauses and one for non-verbal sounds, if there are any.

    Units written like [laugh] or <noise> are non-verbal without being named.
    """
    units = model.topology.units
    for name in nonverbal:
        if name not in units:
            raise SettingError("nonverbal", f"names '{name}', which is not a unit", cure=suggest(name, units))
    label = np.full(len(weights), -1)
    for unit, name in enumerate(units):
        if name in nonverbal or name[0] + name[-1] in ("[]", "<>"):
            label[model.tying.leaves(unit)] = len(label) + 1
    label[model.silent_states()] = len(label)
    speech = np.flatnonzero(label < 0)
    clusters = clusters or min(USUAL_CLUSTERS, len(speech))
    if clusters > len(speech):
        raise SettingError("clusters", f"cannot exceed the phone recogniser's {counted(len(speech), 'speech state')}")
    label[speech] = furthest_neighbours(symmetric_divergences(weights[speech]), clusters)
    return np.unique(label, return_inverse=True)[1]


def members(model: Model, label: np.ndarray) -> list[list[str]]:
    """For each label, the units that have a state in it, with the places of those states: a.1.2 t.3"""
    found: list[dict[str, list[str]]] = [{} for _ in range(label.max() + 1)]
    for unit, name in enumerate(model.topology.units):
        for place, state in enumerate(model.tying.leaves(unit), 1):
            found[label[state]].setdefault(name, [name]).append(str(place))
    return [[".".join(parts) for parts in units.values()] for units in found]
