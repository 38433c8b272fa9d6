"""Search and forward-backward with a scene axis, against the paper's equations and every path of small graphs."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import logsumexp

from asrkit.base.arrays import ints
from asrkit.kernels.forward_backward import forward_backward
from asrkit.kernels.multiplex import Multiplex
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import OneScene, StackedScorers, TableScorer
from asrkit.kernels.viterbi import Viterbi

INF = np.inf


class Maze:
    """A loop of left-to-right words with stray arcs. Null nodes: the start, each word's end, the hub and the final."""

    def __init__(self, seed, scenes, words=3, length=4, frames=30, drift=0.0):
        random = np.random.default_rng(seed)
        self.emitting = self.start = emitting = words * length
        hub, self.final = emitting + words + 1, emitting + words + 2
        pairs = [(self.start, hub), (hub, self.final), *random.integers(emitting, size=(words, 2)).tolist()]
        for word in range(words):
            nodes = [hub, *range(word * length, (word + 1) * length), emitting + 1 + word, hub]
            pairs += [*pairwise(nodes), *((n, n) for n in nodes[1:-2] if random.random() < 0.9)]
        self.source, self.target = (ints(column) for column in zip(*pairs, strict=True))
        self.weight = random.normal(-1, 1, len(pairs)).astype(np.float32)
        self.state, self.labelled = ints(random.permutation(emitting)), np.array([0, *[1] * words, 0, 0], np.uint8)
        self.network = Network(self.state, self.labelled, self.source, self.target, self.weight)
        shared, tilt = random.normal(scale=2, size=(frames, emitting)), drift * random.normal(size=(scenes, 1, 1))
        self.tables = (shared + tilt + random.normal(size=(scenes, frames, emitting))).astype(np.float32)
        self.scorer, self.span = StackedScorers(map(TableScorer, self.tables)), (self.start, self.final, 0, frames)

    def multiplex(self, scene_beam=INF, switch_cost=INF, beam=INF, max_active=0, states=True):
        kernel = Multiplex(self.network, self.scorer, scene_beam, switch_cost)
        ended, nodes, frames, scores = kernel.search(*self.span, beam, max_active, states)
        return ended, nodes, frames, scores, kernel.scenes, kernel.totals

    def by_the_equations(self, scene_beam=INF, switch_cost=INF):
        """Equations 3 and 4: each scene's score at the end, and the emitting node at each frame."""
        scenes, frames, _ = self.tables.shape
        arcs = sorted(zip(self.target.tolist(), self.source.tolist(), self.weight.tolist(), strict=True))
        tokens, dropped = {self.start: (np.zeros(scenes), ())}, np.zeros(scenes)
        for t in range(frames + 1):
            if t:
                old, tokens, best = tokens, {}, np.full(scenes, -INF)
                for target, source, weight in arcs:
                    if target < self.emitting and source in old:
                        scores = old[source][0] + weight + self.tables[:, t - 1, self.state[target]] + dropped
                        best = np.maximum(best, scores)
                        if target not in tokens or scores.max() > tokens[target][0].max():
                            tokens[target] = scores, (*old[source][1], target)
                if t < frames:
                    dropped[best < best.max() - scene_beam] = -INF
            for target, source, weight in arcs:
                if target >= self.emitting and source in tokens:
                    scores = tokens[source][0] + weight
                    if self.labelled[target - self.emitting]:
                        scores = np.maximum(scores, scores.max() - switch_cost)
                    if target not in tokens or scores.max() > tokens[target][0].max():
                        tokens[target] = scores, tokens[source][1]
        return tokens[self.final]

    def by_frame(self, nodes, frames, values=None):
        emitting = nodes[:-1] < self.emitting
        return np.repeat((nodes if values is None else values)[:-1][emitting], np.diff(frames)[emitting])

    def rescored(self, nodes, frames, scenes, switch_cost=0.0):
        """The score that a full path has on reaching each step, from the tables and the arcs."""
        scores = [0.0]
        for step, node in enumerate(nodes[:-1]):
            score = scores[-1] - (switch_cost if scenes[step] != scenes[step + 1] else 0)
            if node < self.emitting:
                stay = frames[step + 1] - frames[step]
                score += self.tables[scenes[step], frames[step] : frames[step + 1], self.state[node]].sum()
                score += (stay - 1) * self.between(node, node) if stay > 1 else 0
            way = [node, nodes[step + 1]] if node < self.emitting else [node, self.final - 1, nodes[step + 1]]
            scores.append(score + sum(map(self.between, way, way[1:])))
        return scores

    def between(self, source, target):
        return float(self.weight[(self.source == source) & (self.target == target)].max())


@cache
def solved(scenes, words, length, scene_beam, switch_cost):
    maze = Maze(scenes, scenes, words, length, frames=24, drift=0.4)
    return maze, *maze.by_the_equations(scene_beam, switch_cost)


@pytest.mark.usefixtures("vector_path")
@pytest.mark.parametrize("scenes", [3, 7, 18, 34, 70])
@pytest.mark.parametrize(("scene_beam", "switch_cost"), [(INF, INF), (9.0, INF), (INF, 2.0)])
def test_multiplex_follows_the_equations(scenes, scene_beam, switch_cost):
    # The larger graph has a word that crosses from one machine word of nodes into the next.
    for words, length in (3, 4), (12, 6):
        maze, expected, path = solved(scenes, words, length, scene_beam, switch_cost)
        ended, nodes, frames, scores, won, totals = maze.multiplex(scene_beam, switch_cost)
        assert ended
        np.testing.assert_allclose(totals, expected, atol=1e-3)
        assert tuple(maze.by_frame(nodes, frames)) == path
        np.testing.assert_allclose(scores, maze.rescored(nodes, frames, won, switch_cost), atol=1e-3)
        assert scores[-1] == pytest.approx(expected.max(), abs=1e-3)
        assert scenes < 7 or (totals == -INF).any() == (scene_beam < INF)


def test_one_scene_is_the_plain_search():
    for seed in range(10):
        maze = Maze(seed, 1, words=20, length=5)
        for limits in (INF, 0, True), (INF, 0, False), (60, 0, False):
            plain = Viterbi(maze.network).search(TableScorer(maze.tables[0]), *maze.span, *limits)
            ours = maze.multiplex(INF, INF, *limits)
            for one, other in zip(plain, ours, strict=False):
                np.testing.assert_allclose(one, other, atol=1e-3)


def test_multiplex_never_beats_the_exact_search_and_may_miss_it():
    shortfalls = []
    for seed in range(40):
        maze = Maze(seed, 5)
        search = Viterbi(maze.network).search
        exact = np.array([search(OneScene(maze.scorer, k), *maze.span, INF, 0, False)[3][-1] for k in range(5)])
        totals = maze.multiplex()[5]
        assert (totals <= exact + 1e-3).all()
        shortfalls.append(exact.max() - totals.max())
    assert min(shortfalls) < 1e-3 < max(shortfalls)


def test_scenes_switch_only_where_words_end_and_only_if_it_pays():
    maze = Maze(0, 2, frames=60)
    maze.tables[0, 30:] -= 10
    maze.tables[1, :30] -= 10
    maze.scorer = StackedScorers(map(TableScorer, maze.tables))
    _, nodes, frames, _, won, _ = maze.multiplex(switch_cost=20)
    (step,) = np.flatnonzero(np.diff(won))
    assert (won[0], won[-1]) == (0, 1)
    assert maze.labelled[nodes[step] - maze.emitting]
    assert abs(frames[step] - 30) <= 2
    assert len(set(maze.multiplex(switch_cost=1000)[4])) == 1


@pytest.mark.parametrize("switch_cost", [INF, 3.0])
def test_a_long_path_survives_the_collection_of_its_history(switch_cost):
    maze = Maze(0, 6, words=30, length=4, frames=2500, drift=0.02)
    _, nodes, frames, scores, won, _ = maze.multiplex(80, switch_cost)
    np.testing.assert_allclose(scores, maze.rescored(nodes, frames, won, switch_cost), atol=0.05)


def test_beams_prune_and_leave_nothing_behind_for_the_next_search():
    maze = Maze(3, 20, words=30, length=5, drift=0.5)
    kernel = Multiplex(maze.network, maze.scorer, 12, INF)
    wide = kernel.search(*maze.span, INF, 0, True)
    for limits in (3, 0), (1000, 3):
        ended, _, frames, scores = kernel.search(*maze.span, *limits, True)
        assert not ended or scores[-1] < wide[3][-1]
        assert frames[-1] == 30
    assert not kernel.search(maze.start, maze.final, 0, 1, INF, 0, True)[0]
    for one, other in zip(wide, kernel.search(*maze.span, INF, 0, True), strict=True):
        np.testing.assert_array_equal(one, other)


def every_walk(maze, node, frames):
    """The arcs of each path from a node to the end that takes this many frames."""
    if node == maze.final and not frames:
        yield ()
    for arc in np.flatnonzero(maze.source == node):
        if (left := frames - (maze.target[arc] < maze.emitting)) >= 0:
            yield from ((arc, *rest) for rest in every_walk(maze, maze.target[arc], left))


@pytest.mark.parametrize(("viterbi", "known"), [(False, None), (True, None), (False, 1)])
@pytest.mark.parametrize("beam", [INF, 250.0])
def test_posteriors_of_scenes_and_nodes_equal_brute_force(viterbi, known, beam):
    for seed in range(8):
        maze = Maze(seed, 3, words=2, length=2, frames=6, drift=0.0 if seed % 2 else 3.0)
        walks = [np.array(walk) for walk in every_walk(maze, maze.start, 6)]
        visited = [maze.target[walk][maze.target[walk] < maze.emitting] for walk in walks]
        scores = np.array([maze.tables[:, range(6), maze.state[nodes]].sum(axis=1) for nodes in visited], float)
        scores += np.array([maze.weight[walk].sum() for walk in walks])[:, None]
        scores += np.log(1 / 3) if known is None else np.where(np.arange(3) == known, 0, -INF)
        total = scores.max() if viterbi else logsumexp(scores)
        shares = 1.0 * (scores == total) if viterbi else np.exp(scores - total)
        counts, occupancy = np.zeros(len(maze.source)), np.zeros((6, maze.emitting, 3))
        for walk, nodes, share in zip(walks, visited, shares, strict=True):
            np.add.at(counts, walk, share.sum())
            occupancy[range(6), nodes] += share

        ends = ints([maze.start]), ints([maze.final]), ints([0, 6])
        given = None if known is None else ints([known])
        found = forward_backward(maze.network, maze.scorer, *ends, np.array([beam]), viterbi, given)
        ours = np.zeros_like(occupancy)
        np.add.at(ours, (found[3], *np.divmod(found[4], 3)), found[5])
        assert found[0][0] == pytest.approx(total, abs=1e-4)
        np.testing.assert_allclose(found[2], counts, atol=1e-4)
        np.testing.assert_allclose(ours, occupancy, atol=1e-4)


def test_an_utterance_with_no_path_adds_nothing():
    maze = Maze(1, 3, words=1, length=9, frames=1)
    for beams in [INF], [10.0, 20.0]:
        ends = ints([maze.start]), ints([maze.final]), ints([0, 1])
        totals, _, counts, frame, *_ = forward_backward(maze.network, maze.scorer, *ends, np.array(beams), False)
        assert (totals[0], counts.sum(), len(frame)) == (-INF, 0, 0)


def test_without_a_path_the_score_is_the_scenes_mean_density():
    maze = Maze(0, 5, frames=70)
    np.testing.assert_allclose(maze.scorer.table(), logsumexp(maze.tables, axis=0) - np.log(5), atol=1e-5)
