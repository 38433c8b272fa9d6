"""A path through a graph, and the words, phones and states along it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.formats.transcripts import Gap, Span, Transcript
from asrkit.frontend.batch import Batch
from asrkit.graph.arcs import NOTHING
from asrkit.graph.compile import Graph


class Path(NamedTuple):
    """The start, each labelled null node, the end and, in a full path, each entry to an emitting node.

    `frames` and `scores` are what the path had consumed and scored on reaching each. Steps inside a gap consume
    nothing.
    """

    nodes: np.ndarray
    frames: np.ndarray
    scores: np.ndarray
    gaps: tuple[tuple[int, int], ...] = ()  # for each, the frames that came before it and the frames that it hides

    def revised(
        self, kept: np.ndarray, nodes: np.ndarray, frames: np.ndarray, gaps: tuple[tuple[int, int], ...]
    ) -> "Path":
        """Some of the steps, with other nodes and frames."""
        return Path(nodes[kept], frames[kept], self.scores[kept], gaps)

    def frame_nodes(self, graph: Graph) -> np.ndarray:
        """(frames): the emitting node at each frame of a full path."""
        emitting = self.nodes[:-1] < len(graph.state)
        return np.repeat(self.nodes[:-1][emitting], np.diff(self.frames)[emitting])

    def unit_starts(self, graph: Graph) -> np.ndarray:
        """The steps of a full path at which it enters an instance of a unit."""
        emitting = self.nodes < len(graph.state)
        instance = np.full(len(self.nodes), -1)
        instance[emitting] = self.nodes[emitting] - graph.position[self.nodes[emitting]]
        return np.flatnonzero(emitting & (np.diff(instance, prepend=-1) != 0))


# Takes an utterance's index, the beam, the most active states, and whether the path is to be full. Returns whether the
# path reached the end, and the path.
Searcher = Callable[[int, float, int, bool], tuple[bool, Path]]


def transcript_of(batch: Batch, index: int, path: Path | None, graph: Graph, model: Model) -> Transcript:
    """The words of a path and, if it is full, its phones and states. Silences show only among the last two."""
    name, seconds, offsets = batch.utterances[index].id, model.frontend.frame_seconds, batch.whole.offsets
    frames = offsets.item(index + 1) - offsets.item(index)
    if path is None:
        return Transcript(name, frames * seconds)
    # Most paths have a few steps, which lists handle faster than arrays.
    starts = ends = path.frames.tolist()
    numbers: Sequence[int] = range(frames + 1)
    if batch.numbers is not None:
        # A span starts with its first frame and ends with its last: frames dropped between spans belong to neither.
        numbers = [*batch.frame_numbers(index).tolist(), frames]
        starts, ends = [numbers[at] for at in starts], [numbers[at - 1] + 1 if at else 0 for at in ends]
    scores = path.scores.tolist()

    def span(label: str, start: int, end: int) -> Span:
        return Span(
            label, starts[start] * seconds, max(starts[start], ends[end]) * seconds, scores[end] - scores[start]
        )

    words, start, nodes = [], 0, path.nodes.tolist()
    for step, label in enumerate(map(graph.labels.item, nodes)):
        if label >= 0 and (output := model.lexicon.outputs.get(graph.words[label], graph.words[label])):
            words.append(span(output, start, step))
        if label != NOTHING:
            start = step

    phones, states = [], []
    if min(nodes) < len(graph.state):
        names, steps = model.topology.units, np.flatnonzero(path.nodes < len(graph.state))
        units, positions = graph.unit[path.nodes[steps]].tolist(), graph.position[path.nodes[steps]].tolist()
        for step, unit, position in zip(steps.tolist(), units, positions, strict=True):
            states.append(span(f"{names[unit]}.{position + 1}", step, step + 1))
        firsts = path.unit_starts(graph)
        lasts = steps[np.searchsorted(steps, np.append(firsts[1:], len(scores))) - 1]
        for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
            phones.append(span(names[graph.unit[nodes[first]]], first, last + 1))
    gaps = [Gap(numbers[at] * seconds, length * seconds, length) for at, length in path.gaps] if model.gaps else None
    return Transcript(name, frames * seconds, words, scores[-1], phones, states, gaps=gaps)
