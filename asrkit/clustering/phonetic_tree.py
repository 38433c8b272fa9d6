"""Phonetic decision trees.

After Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling".
"""

import heapq
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.arrays import unfold
from asrkit.base.errors import counted, suggest
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.clustering.likelihood import gaussian_of, log_likelihood
from asrkit.clustering.questions import Questions, derive_questions, read_questions
from asrkit.clustering.triphones import Triphones, count_triphones
from asrkit.frontend.batch import FeatureSource
from asrkit.graph.tying import LEFT, RIGHT, Tying

log = logging.getLogger(__name__)


class TreeSettings(Settings):
    context: Literal["word", "cross"] = setting("word", "Neighbours within a word only, or across words too.")
    states: int | None = setting(None, "Stop at this many tied states in all.", ge=1)
    threshold: float | None = setting(
        None, "The least gain in log likelihood for a split. Without this or `states`, by description length.", ge=0
    )
    min_occupancy: float = setting(100.0, "The fewest frames on each side of a split.", ge=1)
    independent: tuple[str, ...] = setting((), "Units that ignore their neighbours, besides the silences.")
    variance_floor: float = setting(0.01, "The lowest variance, as a share of the variance of all frames.", gt=0, le=1)


@dataclass
class Branch:
    """Some rows of the triphones. With children, for no and for yes, it has been split by its best question."""

    rows: np.ndarray
    question: int = -1
    children: "tuple[Branch, ...]" = ()


def tie_states(
    model: Model, source: FeatureSource, settings: TreeSettings, questions: Path | None, jobs: Jobs, failures: Failures
) -> Model:
    """A model with a tree for each state of each unit, and one Gaussian at each leaf."""
    topology = model.topology
    for name in settings.independent:
        if name not in topology.number:
            raise SettingError(
                "independent", f"names '{name}', which is not a unit", cure=suggest(name, topology.units)
            )
    asked = read_questions(questions, topology.units) if questions else None
    transparent = np.array([topology.can_be_skipped(unit) for unit in topology.units])
    triphones = count_triphones(model, source, settings.context, transparent, jobs, failures)
    total = triphones.moments.sum(axis=0)
    floor = settings.variance_floor * np.maximum(gaussian_of(total)[1], 1e-10)
    asked = asked or derive_questions(triphones, topology, floor)
    if settings.context == "cross" and topology.silence.edge:
        # The edge of an utterance sounds like silence, whether or not a frame of silence is there.
        asked.members[:, -1] = asked.members[:, topology.number[topology.silence.edge]]

    root_of, splittable = _roots(model, settings.independent, transparent)
    key_root = root_of[model.tying.first[triphones.keys[:, 0]] + triphones.keys[:, 1]]
    roots = [Branch(np.flatnonzero(key_root == root)) for root in range(len(splittable))]
    growing = [root for root, grows in zip(roots, splittable, strict=True) if grows]
    description_length = source.dimension * math.log(total[-1])
    threshold = settings.threshold if settings.threshold is not None else 0 if settings.states else description_length
    splits = settings.states - len(roots) if settings.states else math.inf
    grow(growing, triphones, asked, floor, splits, threshold, settings.min_occupancy)

    links, nodes, children, leaves = _flattened(roots)
    tying = Tying(
        settings.context,
        model.tying.first,
        links[root_of],
        asked.side[nodes],
        asked.members[nodes],
        children,
        transparent,
    )
    moments = np.array([triphones.moments[leaf.rows].sum(axis=0) for leaf in leaves])
    # A unit that the data hardly hold starts as it would in a flat start.
    density = GaussianMixtures.single(*gaussian_of(np.where(moments[:, -1:] >= 3, moments, total)), floor)
    log.info("%s tied to %s", counted(len(triphones.keys), "triphone state"), counted(len(leaves), "state"))
    if settings.states and len(leaves) != settings.states:
        log.warning("the units and the data allow %d states, not %d", len(leaves), settings.states)
    return replace(model, tying=tying, density=density, occupancy=moments[:, -1], tuned={})


def _roots(model: Model, independent: Sequence[str], transparent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root of each state of each unit, and whether each root may split. States that were tied stay one, unsplit."""
    links, unit = model.tying.roots, unfold(model.topology.sizes)[0]
    _, example, root_of, uses = np.unique(links, return_index=True, return_inverse=True, return_counts=True)
    fixed = transparent | np.isin(model.topology.units, [*independent, *model.topology.silence.units])
    return root_of, (uses == 1) & ~fixed[unit[example]]


def grow(
    roots: Sequence[Branch],
    triphones: Triphones,
    questions: Questions,
    floor: np.ndarray,
    splits: float,
    threshold: float,
    min_occupancy: float,
) -> None:
    """Split whichever leaf of all the trees gains most, at most `splits` times."""
    neighbour = {LEFT: triphones.keys[:, 2], RIGHT: triphones.keys[:, 3]}
    answers = {side: questions.members[questions.side == side].astype(float) for side in neighbour}
    waiting: list[tuple[float, int, Branch]] = []

    def consider(leaf: Branch) -> None:
        moments = triphones.moments[leaf.rows]
        whole, yes = moments.sum(axis=0), np.empty((len(questions.side), moments.shape[1]))
        for side, units in neighbour.items():
            yes[questions.side == side] = answers[side][:, units[leaf.rows]] @ moments
        gain = log_likelihood(yes, floor) + log_likelihood(whole - yes, floor) - log_likelihood(whole, floor)
        gain[np.minimum(yes[:, -1], whole[-1] - yes[:, -1]) < min_occupancy] = -np.inf
        if gain.max() > threshold:
            # Several questions often part the seen neighbours alike; rounding must not choose among them.
            leaf.question = int(np.argmax(gain >= gain.max() - 1e-6))
            heapq.heappush(waiting, (-gain.max(), int(leaf.rows[0]), leaf))

    for root in roots:
        consider(root)
    while waiting and splits > 0:
        branch = heapq.heappop(waiting)[2]
        said_yes = questions.members[branch.question, neighbour[questions.side[branch.question]][branch.rows]]
        branch.children = Branch(branch.rows[~said_yes]), Branch(branch.rows[said_yes])
        splits -= 1
        for child in branch.children:
            consider(child)


def _flattened(roots: Sequence[Branch]) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Branch]]:
    """As Tying holds them: the roots' links, each node's question and children, and the leaves by tied state."""
    questions: list[int] = []
    children: list[list[int]] = []
    leaves: list[Branch] = []

    def link(branch: Branch) -> int:
        if not branch.children:
            leaves.append(branch)
            return ~(len(leaves) - 1)
        node = len(questions)
        questions.append(branch.question)
        children.append([])
        children[node] = [link(child) for child in branch.children]
        return node

    links = np.array([link(root) for root in roots])
    return links, np.array(questions, np.int64), np.array(children, np.int64).reshape(-1, 2), leaves
