"""Best paths across gaps of unknown length, with the delay expanded only where the beam leaves tokens."""

import math
from functools import lru_cache

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.frontend.batch import Batch
from asrkit.frontend.known_gaps import known_gaps
from asrkit.graph.arcs import NOTHING
from asrkit.graph.compile import Graph
from asrkit.graph.gaps import Gaps
from asrkit.kernels.bridges import Bridges, Walker
from asrkit.kernels.delays import DelaySearch
from asrkit.kernels.network import Network
from asrkit.kernels.scorer import Scorer
from asrkit.search.paths import Path, Searcher

# Once this many bridges have been computed, the next utterance starts afresh.
_KEPT_BRIDGES = 4_000_000
_BRIDGE_BYTES, _TILE = 80, 16
# The share of the gap beam by which the first frame after a gap may fit worse than it does without one.
_MARGIN = 0.05


def bridge_bytes(gaps: Gaps | None, graph: Graph) -> int:
    """The most memory that a decoder's bridges may come to."""
    if not (gaps and gaps.prior):
        return 0
    row = (len(graph.state) // _TILE + 3) * (gaps.longest if gaps.form == "general" else 1)
    return _BRIDGE_BYTES * min(len(graph.state) * row, _KEPT_BRIDGES)


class GapSearch:
    """Any number of threads may use one, and they share its bridges."""

    def __init__(self, model: Model, gaps: Gaps, graph: Graph, network: Network, beam: float) -> None:
        self.gaps, self.graph, self.network, self.beam = gaps, graph, network, beam
        self.frame_seconds, self.gap_beam = model.frontend.frame_seconds, gaps.beam if beam < math.inf else math.inf
        moves = gaps.moves
        # A bridge holds the weight of its length given that there is a gap, so that its beam does not depend on the
        # cost. Skip arcs are summed with the ordinary ones.
        self.prior = np.append(moves[0, 0] * (gaps.form == "skip"), moves[0, 1:]) / moves[0, 1:].sum()
        share = moves[:, 1:].sum(axis=1) / np.maximum((moves[:, 1:] > 0) @ self.prior[1:], 1e-300)
        with np.errstate(divide="ignore"):
            self.stay, self.opening = np.log(moves[:, 0]).astype(np.float32), np.log(share).astype(np.float32)
        self.bridges: dict[float, Bridges] = {}

    def _bridges_within(self, gap_beam: float) -> Bridges:
        """A search that is tried again with wider beams must look deeper into its gaps too."""
        kept = dict(self.bridges)
        if sum(bridges.count for bridges in kept.values()) > _KEPT_BRIDGES:
            kept = {}
        if gap_beam not in kept:
            kept[gap_beam] = Bridges(self.network, self.prior, self.gaps.form == "general", gap_beam)
            self.bridges = kept
        return kept[gap_beam]

    def searcher(self, batch: Batch, scorer: Scorer) -> Searcher:
        graph = self.graph

        @lru_cache(maxsize=1)
        def kernel_over(bridges: Bridges) -> DelaySearch:
            return DelaySearch(bridges, scorer, self.stay, self.opening)

        def search(index: int, beam: float, max_active: int, states: bool) -> tuple[bool, Path]:
            gap_beam = self.gap_beam * (beam / self.beam if beam < math.inf else 1)
            kernel = kernel_over(self._bridges_within(gap_beam))
            part, known = index if len(graph.starts) > 1 else 0, None
            if self.gaps.form == "restricted":
                known = known_gaps(batch, index, self.frame_seconds, timed=False).astype(np.uint8)
            span = graph.starts[part], graph.finals[part], batch.offsets[index], batch.offsets[index + 1]
            # A known gap cannot wait for a better frame, and skip arcs carry the ordinary ones too.
            margin = _MARGIN * gap_beam if self.gaps.form in ("block", "general") else math.inf
            ended, nodes, frames, scores = kernel.search(*span, beam, max_active, states, gap_beam, margin, known)
            return ended, self._traced(Path(nodes, frames, scores), kernel.walker, states)

        return search

    def _traced(self, path: Path, walker: Walker, states: bool) -> Path:
        """With the words and states that lie inside each gap."""
        numbers = path.nodes.tolist()
        if min(numbers) >= 0:
            return path
        emitting, size, label = len(self.graph.state), len(self.graph.labels), self.graph.labels.item
        nodes: list[int] = []
        steps, gaps = [], []
        for step, number in enumerate(numbers):
            passed = [number % size]
            if number < 0:
                (layer, source), (landing, target) = divmod(~number, size), divmod(numbers[step + 1], size)
                weight = path.scores.item(step + 1) - path.scores.item(step) - self.opening.item(layer)
                inside = walker.trace(source, target, weight, landing - layer if self.gaps.form == "general" else -1)
                passed = [node for node in inside.tolist() if node < emitting or label(node) != NOTHING]
                if missing := sum(node < emitting for node in passed):
                    gaps.append((path.frames.item(step), missing))
            for node in passed:
                if node >= emitting or (states and node != nodes[-1]):
                    nodes.append(node)
                    steps.append(step)
        return Path(np.array(nodes, np.int32), path.frames[steps], path.scores[steps], tuple(gaps))
