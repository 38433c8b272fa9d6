"""A path through a graph, and the words, phones and states along it."""

from collections.abc import Callable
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
    name, seconds = batch.utterances[index].id, model.frontend.frame_seconds
    frames = len(batch.whole.features(index))
    if path is None:
        return Transcript(name, frames * seconds)
    # A span starts with its first frame and ends with its last, so frames dropped between spans belong to neither.
    numbers, scores = batch.frame_numbers(index), path.scores.tolist()
    starts = (np.append(numbers, frames)[path.frames] * seconds).tolist()
    ends = (np.append(0, numbers + 1)[path.frames] * seconds).tolist()

    def span(label: str, start: int, end: int) -> Span:
        return Span(label, starts[start], max(starts[start], ends[end]), scores[end] - scores[start])

    words, start = [], 0
    for step, label in enumerate(graph.labels[path.nodes].tolist()):
        if label >= 0 and (output := model.lexicon.outputs.get(graph.words[label], graph.words[label])):
            words.append(span(output, start, step))
        if label != NOTHING:
            start = step

    phones, states = [], []
    if len(steps := np.flatnonzero(path.nodes < len(graph.state))):
        names, nodes = model.topology.units, path.nodes[steps]
        for step, unit, position in zip(steps.tolist(), graph.unit[nodes], graph.position[nodes], strict=True):
            states.append(span(f"{names[unit]}.{position + 1}", step, step + 1))
        firsts = path.unit_starts(graph)
        lasts = steps[np.searchsorted(steps, np.append(firsts[1:], len(scores))) - 1]
        phones = [span(names[graph.unit[path.nodes[a]]], a, b + 1) for a, b in zip(firsts, lasts, strict=True)]
    gaps = [Gap(int(np.append(numbers, frames)[at]) * seconds, length * seconds, length) for at, length in path.gaps]
    return Transcript(name, frames * seconds, words, scores[-1], phones, states, gaps=gaps if model.gaps else None)
