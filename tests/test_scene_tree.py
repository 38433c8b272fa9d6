"""The scene tree and the tying of substates, on counts with planted structure."""

import itertools

import numpy as np
import pytest
from scipy.stats import entropy

from asrkit.clustering.scene_tree import Conditions, Node, branches, grow_tree, tie_substates

FIRST = np.arange(0, 25, 6)
VALUES = list(itertools.product("fm", ["bus", "cafe", "car", "pub"], ["5", "10", "20", "clean"]))


def planted(scene_of, seed=0):
    """Counts in which conditions have the same weights if `scene_of` gives them the same value."""
    random = np.random.default_rng(seed)
    weights = {scene: random.dirichlet(np.ones(6), 4) for scene in sorted({scene_of(*values) for values in VALUES})}
    counts = [random.multinomial(300, weights[scene_of(*values)]).ravel() for values in VALUES]
    return Conditions(("gender", "noise", "snr"), VALUES, np.array(counts, float), FIRST)


def test_the_tree_finds_planted_scenes_and_a_threshold_stops_it_there():
    def scene_of(gender, noise, snr):
        return "clean" if snr == "clean" else f"{noise in ('bus', 'car')} {snr in ('5', '10')}"

    conditions = planted(scene_of)
    for tree in grow_tree(conditions, scenes=5), grow_tree(conditions, threshold=40):
        assert sorted(conditions.name(leaf.members) for leaf in tree.leaves()) == [
            "noise=bus,car snr=20",
            "noise=bus,car snr=5,10",
            "noise=cafe,pub snr=20",
            "noise=cafe,pub snr=5,10",
            "snr=clean",
        ]


def test_a_split_gains_the_fall_in_weighted_entropy():
    conditions = planted(lambda gender, noise, snr: gender)
    tree = grow_tree(conditions, scenes=2)

    def weighted_entropy(members):
        states = conditions.counts[members].sum(axis=0).reshape(4, 6)
        return states.sum(axis=1) @ entropy(states, axis=1)

    women, men = list(range(16)), list(range(16, 32))
    assert [leaf.members for leaf in tree.leaves()] == [women, men]
    assert tree.split.gain == pytest.approx(weighted_entropy(women + men) - sum(map(weighted_entropy, (women, men))))
    assert [branch[:2] for branch in branches(tree, conditions)] == [(0, "all"), (1, "gender=f"), (1, "gender=m")]


def test_with_no_limit_every_condition_is_a_scene_and_numbers_are_only_cut_in_two():
    conditions = planted(lambda gender, noise, snr: snr in ("5", "20"))
    tree = grow_tree(conditions)
    assert sorted(leaf.members for leaf in tree.leaves()) == [[number] for number in range(len(VALUES))]
    assert conditions.seen(tree.split.yes, 2) in (["5"], ["5", "10"], ["5", "10", "20"])


def test_a_tag_with_many_values_is_asked_about_one_at_a_time():
    counts = np.tile([50.0, 50.0], (30, 1))
    counts[17] = 100, 0
    conditions = Conditions(("speaker",), [(f"s{n}",) for n in range(30)], counts, np.array([0, 2]))
    assert conditions.name(grow_tree(conditions, scenes=2).leaves()[0].members) == "speaker=s17"


def shaped(shape):
    return Node([], None, 0, [shaped(part) for part in shape] if isinstance(shape, tuple) else [])


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([[90, 10], [10, 90], [50, 50], [99, 1]], [0, 1, 2, 3]),
        ([[90, 10], [89, 11], [50, 50], [10, 90]], [0, 0, 2, 3]),  # siblings that are alike
        ([[90, 10], [89, 11], [91, 9], [10, 90]], [0, 0, 0, 3]),  # and then the next ones up
        ([[90, 10], [10, 90], [90, 10], [90, 10]], [0, 1, 2, 3]),  # alike, but not siblings
        ([[90, 10], [0, 9], [50, 50], [10, 90]], [0, 0, 2, 3]),  # a sibling that lacks data
        ([[90, 10], [10, 90], [50, 50], [0, 9]], [0, 1, 2, 1]),  # a dangling leaf joins the nearest
        ([[90, 10], [10, 90], [9, 0], [0, 9]], [0, 1, 0, 1]),
        ([[0, 0], [0, 0], [0, 0], [0, 0]], [0, 0, 0, 0]),
    ],
)
def test_each_state_trims_the_tree_for_itself(counts, expected):
    distinct = [[90, 10], [10, 90], [50, 50], [99, 1]]
    both = np.hstack([counts, distinct]).astype(float)
    substates = tie_substates(shaped((((0, 1), 2), 3)), both, np.array([0, 2, 4]), threshold=2, least=20)
    assert substates.T.tolist() == [expected, [0, 1, 2, 3]]
