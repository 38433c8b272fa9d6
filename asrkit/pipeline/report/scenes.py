"""Figures 4 and 5 of Zhao and Juang, "Modeling heterogeneous data sources for speech recognition using synchronous
hidden Markov models": the scene tree, and each scene's mixture weights in a state.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.acoustic.parts import located
from asrkit.acoustic.synchronous import Branch, SynchronousMixtures
from asrkit.formats.archive import Header
from asrkit.pipeline.report.drawing import Picture, canvas, short, svg
from asrkit.pipeline.report.folder import Folder

_MOST_TREES, _MOST_NAMED = 8, 60


class Node(NamedTuple):
    """`number` is a leaf's scene, or else the node's place in the order of splitting."""

    answer: str
    frames: int
    number: int
    gain: int
    children: list["Node"]


class Tree(NamedTuple):
    models: list[str]
    scenes: int
    root: Node


def scene_trees(folder: Folder) -> list[Tree]:
    """Each once, with the models that have it."""
    trees: dict[str, Tree] = {}
    for name, header in _synchronous(folder).items():
        with folder.reading(name, "model"):
            if branches := header.get("tree"):
                tree = trees.setdefault(str(branches), Tree([], len(header["scenes"]), _root(branches)))
                tree.models.append(name.removesuffix(".npz"))
    return list(trees.values())[:_MOST_TREES]


def _root(branches: Sequence[Header]) -> Node:
    path, scenes = list[Node](), itertools.count(1)
    for depth, answer, frames, split, gain in (Branch(**stored) for stored in branches):
        path[depth:] = [Node(str(answer), round(frames), split or next(scenes), round(gain), [])]
        if depth:
            path[-2].children.append(path[-1])
    return path[0]


def _synchronous(folder: Folder) -> dict[str, Header]:
    """The header of each model's synchronous density: first the models that were tested, then those made last."""
    made = [record.name for record in reversed(folder.stages) if record.name in folder.models]
    names = dict.fromkeys([*folder.tested_models(), *made, *folder.models])
    return {name: header for name in names for header in _headers(folder.models[name]["density"])}


def _headers(stored: object) -> Iterator[Header]:
    """Those of the synchronous densities at any depth, such as a factor of a product."""
    if isinstance(stored, dict) and stored.get("kind") == SynchronousMixtures.kind:
        yield stored
    elif isinstance(stored, dict | list):
        for inner in stored.values() if isinstance(stored, dict) else stored:
            yield from _headers(inner)


def weight_maps(folder: Folder) -> Iterator[Picture]:
    """Of the model whose tree comes first."""
    for name in list(_synchronous(folder))[:1]:
        with folder.reading(name, "model") as path:
            model = Model.load(path)
            if place := located(model.density, SynchronousMixtures):
                yield _weight_map(name.removesuffix(".npz"), model, place.density)


def telling_states(density: SynchronousMixtures, among: np.ndarray) -> dict[str, int]:
    """Those whose scenes' weights lie nearest to their mean and furthest from it, and the median one."""
    apart = np.abs(density.weights - density.weights.mean(axis=0)).sum(axis=0)
    distances = np.add.reduceat(apart, density.mixtures.first[:-1])
    ranked = among[np.argsort(distances[among], kind="stable")].tolist()
    return {"least": ranked[0], "median": ranked[len(ranked) // 2], "most": ranked[-1]}


def _weight_map(name: str, model: Model, density: SynchronousMixtures) -> Picture:
    speech = np.flatnonzero(~model.silent_states() & (density.sizes > 1))
    states = telling_states(density, speech if len(speech) else np.arange(density.states))
    order = sorted(range(len(density.names)), key=lambda scene: _naturally(density.names[scene]))
    maps = [density.weights[order, slice(*density.mixtures.first[state : state + 2])] for state in states.values()]
    with canvas(11, 1.1 + 0.14 * min(len(order), _MOST_NAMED)) as figure:
        panels = figure.subplots(1, len(states), sharey=True)
        for axes, (title, state), weights in zip(panels, states.items(), maps, strict=True):
            edges = (0.5, weights.shape[1] + 0.5, len(order) - 0.5, -0.5)
            shading = {"cmap": "Blues", "vmin": 0, "vmax": max(map(np.max, maps)), "interpolation": "none"}
            image = axes.imshow(weights, aspect="auto", extent=edges, **shading)
            unit = next((u for n, u in enumerate(model.topology.units) if state in model.tying.leaves(n)), "")
            axes.set(title=f"{title}: a state of “{short(unit, 14)}”", xlabel="Gaussian")
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
            axes.grid(visible=False)
        named = range(0, len(order), -(-len(order) // _MOST_NAMED))
        panels[0].set_yticks(named, [short(density.names[order[row]], 48) for row in named], fontsize=7.5)
        figure.colorbar(image, ax=panels, label="weight", pad=0.015, aspect=20, shrink=0.6).outline.set_visible(False)
        caption = "The states of speech in which the scenes differ least and most, and the median one."
        return Picture(name, caption, svg(figure))


def _naturally(name: str) -> str:
    """Sorts 5 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)
