"""Forward-backward, Viterbi and N-best against every path of small random graphs."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pytest
from scipy.special import logsumexp

from asrkit.base.arrays import ints
from asrkit.kernels.forward_backward import forward_backward
from asrkit.kernels.nbest import NBest
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import TableScorer
from asrkit.kernels.viterbi import Viterbi

SEEDS = range(60)


class Walk(NamedTuple):
    score: float
    arcs: tuple
    nodes: tuple  # the emitting node at each frame
    words: tuple


class Toy:
    """Emitting nodes 0 to 3, then null nodes from the start to the final one. Cycles and parallel arcs occur."""

    def __init__(self, seed, scale=2.0):
        random = np.random.default_rng(seed)
        self.emitting, self.start, self.final = 4, 4, 7
        pairs = [(4, 0), (3, 7), (2, 6), (6, 7), (5, 1), (0, 2), *random.integers(8, size=(14, 2)).tolist()]
        pairs = [(s, t) for s, t in pairs if not self.emitting <= t <= s and t != self.start and s != self.final]
        pairs += [(n, n) for n in range(4) if random.random() < 0.7]
        self.source, self.target = (ints(column) for column in zip(*pairs, strict=True))
        self.weight = random.normal(-1, 1, len(pairs)).astype(np.float32)
        self.state, self.word = ints(random.integers(3, size=4)), ints([-1] * 5 + [0, 1, -1])
        self.table = random.normal(scale=scale, size=(random.integers(1, 6), 3)).astype(np.float32)
        self.network = Network(self.state, (self.word[4:] >= 0).view(np.uint8), self.source, self.target, self.weight)
        self.walks = sorted(self._walks(self.start, Walk(0.0, (), (), ())), reverse=True)

    def _walks(self, node, walk):
        if node == self.final and len(walk.nodes) == len(self.table):
            yield walk
        for arc in np.flatnonzero(self.source == node):
            target, score = int(self.target[arc]), walk.score + float(self.weight[arc])
            if target >= self.emitting:
                said = (int(self.word[target]),) if self.word[target] >= 0 else ()
                yield from self._walks(target, Walk(score, (*walk.arcs, arc), walk.nodes, walk.words + said))
            elif len(walk.nodes) < len(self.table):
                score += float(self.table[len(walk.nodes), self.state[target]])
                yield from self._walks(target, Walk(score, (*walk.arcs, arc), (*walk.nodes, target), walk.words))

    def posteriors(self, viterbi, beams=(np.inf,)):
        ends = ints([self.start]), ints([self.final]), ints([0, len(self.table)])
        totals, _, counts, frame, node, weight = forward_backward(
            self.network, TableScorer(self.table), *ends, np.array(beams), viterbi
        )
        occupancy = np.zeros((len(self.table), self.emitting))
        np.add.at(occupancy, (frame, node), weight)
        return totals[0], counts, occupancy

    def expected(self, walks):
        total = logsumexp([walk.score for walk in walks])
        counts, occupancy = np.zeros(len(self.source)), np.zeros((len(self.table), self.emitting))
        for walk in walks:
            np.add.at(counts, list(walk.arcs), np.exp(walk.score - total))
            occupancy[range(len(walk.nodes)), walk.nodes] += np.exp(walk.score - total)
        return total, counts, occupancy

    def read(self, nodes, frames):
        """A kernel's path as its nodes by frame and its words."""
        emitting = nodes[:-1] < self.emitting
        words = tuple(int(word) for word in self.word[nodes] if word >= 0)
        return tuple(np.repeat(nodes[:-1][emitting], np.diff(frames)[emitting])), words


def test_the_random_graphs_are_worth_testing():
    sizes = Counter(min(len(Toy(seed).walks), 10) for seed in SEEDS)
    assert sizes[10] > 20
    assert sizes[0] > 0


@pytest.mark.parametrize("scale", [2.0, 2000.0])
@pytest.mark.parametrize("viterbi", [False, True])
def test_posteriors_equal_brute_force(viterbi, scale):
    for seed in SEEDS:
        toy = Toy(seed, scale)
        found = toy.posteriors(viterbi)
        if not toy.walks:
            assert found[0] == -np.inf
            assert not found[1].any()
        elif not viterbi or len(toy.walks) == 1 or toy.walks[0].score > toy.walks[1].score + 1e-4:
            for ours, theirs in zip(found, toy.expected(toy.walks[:1] if viterbi else toy.walks), strict=True):
                np.testing.assert_allclose(ours, theirs, atol=2e-5, err_msg=f"seed {seed}")


def test_viterbi_finds_the_best_path(vector_path):
    for seed in SEEDS:
        toy = Toy(seed)
        search = Viterbi(toy.network).search
        ended, nodes, frames, scores = search(TableScorer(toy.table), 4, 7, 0, len(toy.table), np.inf, 0, True)
        assert ended == bool(toy.walks)
        if ended:
            assert scores[-1] == pytest.approx(toy.walks[0].score, abs=1e-4)
            assert toy.read(nodes, frames) in [(w.nodes, w.words) for w in toy.walks if w.score > scores[-1] - 1e-4]


def beam_search(state, source, target, weight, table, beam):
    """The score at the final node. The last two nodes are null: the start, and the final one, which leads nowhere."""
    emitting, size = len(state), len(state) + 2
    scores, floor = np.r_[np.full(emitting, -np.inf), 0, -np.inf], -np.inf

    def moved(floor):
        arrived = np.full(size, -np.inf)
        np.maximum.at(arrived, target, np.where(scores >= floor, scores, -np.inf)[source] + weight)
        return np.where(arrived >= floor, arrived, -np.inf)

    for row in table:
        scores = moved(floor) + np.r_[row[state], -np.inf, -np.inf]
        floor = scores.max() - beam
    return moved(-np.inf)[-1]


@pytest.mark.parametrize("emitting", [16, 75])
def test_viterbi_over_many_tiles_and_utterances_in_any_order(vector_path, emitting):
    random, nodes = np.random.default_rng(emitting), np.arange(emitting)
    extra = random.integers(emitting, size=(2, 2 * emitting))
    source = ints([*nodes, *nodes[:-1], *extra[0], *[emitting] * 8, *nodes[::2]])
    target = ints([*nodes, *nodes[1:], *extra[1], *nodes[:8], *[emitting + 1] * len(nodes[::2])])
    weight, state = random.normal(-2, 2, len(source)).astype(np.float32), ints(random.integers(30, size=emitting))
    tables = random.normal(scale=4, size=(2, 200, 30)).astype(np.float32)
    scorers = [TableScorer(table) for table in tables]
    viterbi, pruned = Viterbi(Network(state, np.zeros(2, np.uint8), source, target, weight)), 0
    # Scores are kept from one search to the next. They must not outlast their scorer, or serve for other frames.
    spans = [(0, 0, 7), (0, 7, 90), (0, 95, 130), (0, 7, 90), (1, 90, 100), (1, 100, 200)]
    for beam in 7.0, np.inf:
        for which, first, last in spans:
            task = state, source, target, weight, tables[which, first:last]
            ended, *_, scores = viterbi.search(scorers[which], emitting, emitting + 1, first, last, beam, 0, False)
            assert (scores[-1] if ended else -np.inf) == pytest.approx(beam_search(*task, beam), abs=1e-3)
            pruned += scores[-1] < beam_search(*task, np.inf) - 0.1
    assert pruned


def test_nbest_lists_the_best_path_of_each_distinct_string():
    for seed in SEEDS:
        toy, by_string = Toy(seed), defaultdict(list)
        for walk in toy.walks:
            by_string[walk.words].append(walk)
        paths = NBest(toy.network, TableScorer(toy.table), toy.word, np.inf, 0).search(4, 7, 0, len(toy.table), 6)
        assert [path[2][-1] for path in paths] == pytest.approx([w[0].score for w in by_string.values()][:6], abs=1e-4)
        assert len({toy.read(*path[:2])[1] for path in paths}) == len(paths)
        for nodes, frames, scores in paths:
            said, words = toy.read(nodes, frames)
            assert said in [walk.nodes for walk in by_string[words] if walk.score > scores[-1] - 1e-4]


def chain(length):
    """Left to right, a state for each node."""
    nodes = np.arange(length)
    source, target = ints([length, *nodes, *nodes]), ints([0, *nodes, *nodes[1:], length + 1])
    return Network(ints(nodes), np.zeros(2, np.uint8), source, target, np.zeros(len(source), np.float32))


def test_a_wider_beam_is_tried_when_the_end_is_lost():
    scorer = TableScorer(np.tile([0.0, -30.0, -30.0], (5, 1)))
    ends = ints([3]), ints([4]), ints([0, 5])
    assert forward_backward(chain(3), scorer, *ends, np.array([10.0]), False)[0] == -np.inf
    totals, retries, *_ = forward_backward(chain(3), scorer, *ends, np.array([10.0, 20.0, 100.0, 200.0]), False)
    assert (totals[0], retries[0]) == (pytest.approx(-60), 2)


def test_max_active_prunes_where_the_beam_does_not():
    scorer = TableScorer(np.tile(-10.0 * np.arange(6), (8, 1)))
    assert Viterbi(chain(6)).search(scorer, 6, 7, 0, 8, 1000, 0, False)[0]
    assert not Viterbi(chain(6)).search(scorer, 6, 7, 0, 8, 1000, 2, False)[0]


def test_a_long_path_survives_the_collection_of_its_history():
    random = np.random.default_rng(0)
    truth = np.repeat(np.arange(400), random.integers(1, 9, 400))
    table = random.normal(size=(len(truth), 400)) - 70
    table[np.arange(len(truth)), truth] += 20
    ended, nodes, frames, scores = Viterbi(chain(400)).search(
        TableScorer(table), 400, 401, 0, len(truth), np.inf, 0, True
    )
    assert ended
    assert np.array_equal(np.repeat(nodes[1:-1], np.diff(frames[1:])), truth)
    assert scores[-1] == pytest.approx(table[np.arange(len(truth)), truth].sum(), abs=0.01)


@pytest.mark.parametrize(("source", "target"), [(0, 9), (-1, 0), (2, 1), (1, 1)])
def test_bad_arcs_do_not_reach_a_kernel(source, target):
    with pytest.raises(ValueError, match="arc 0"):
        Network(ints([0]), np.zeros(2, np.uint8), ints([source]), ints([target]), np.zeros(1, np.float32))


@pytest.mark.parametrize(
    ("states", "span"), [(2, (3, 4, 0, 5)), (3, (0, 4, 0, 5)), (3, (3, 5, 0, 5)), (3, (3, 4, 0, 6))]
)
def test_bad_indices_do_not_reach_a_search(states, span):
    with pytest.raises(ValueError, match=r"states|null nodes|outside"):
        Viterbi(chain(3)).search(TableScorer(np.zeros((5, states))), *span, 10, 0, False)
