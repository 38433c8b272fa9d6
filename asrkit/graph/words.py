"""Word graphs: what may be said. Transcripts, loops, lists, grammars and n-grams all become one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from asrkit.base.arrays import starts_of, unfold
from asrkit.formats.archive import Arrays, indices, require

Kind = Literal["loop", "ngram", "grammar"]
NO_WORD = -1
_ARRAYS = ("source", "target", "word", "log_probability", "final", "starts", "part")


@dataclass(frozen=True)
class WordGraph:
    """A weighted acceptor of word strings, or several side by side: state s belongs to the one numbered part[s].

    Arcs that have no word must not form a cycle. `kind` chooses among a model's tuned weights.
    """

    kind: Kind
    words: tuple[str, ...]
    source: np.ndarray  # (arcs)
    target: np.ndarray
    word: np.ndarray  # an index into words, or NO_WORD
    log_probability: np.ndarray
    final: np.ndarray  # (states): the log probability of ending here, or -inf
    starts: np.ndarray  # (parts)
    part: np.ndarray  # (states)

    @staticmethod
    def of(
        kind: Kind, arcs: Iterable[tuple[int, int, str | None, float]], start: int, finals: Mapping[int, float]
    ) -> "WordGraph":
        """One acceptor, from arcs of source, target, word (or None) and log probability."""
        rows = [arc for arc in arcs if arc[3] > -math.inf]
        words = sorted({word for _, _, word, _ in rows if word is not None})
        number: dict[str | None, int] = {None: NO_WORD, **{word: index for index, word in enumerate(words)}}
        table = np.array([(source, target, number[word]) for source, target, word, _ in rows], np.int64).reshape(-1, 3)
        final = np.full(max(start, *finals, table[:, :2].max(initial=0)) + 1, -np.inf)
        final[list(finals)] = list(finals.values())
        weights, part = np.array([arc[3] for arc in rows], float), np.zeros(len(final), np.int64)
        return WordGraph(
            kind, tuple(words), table[:, 0], table[:, 1], table[:, 2], weights, final, np.array([start]), part
        )

    def closed_finals(self) -> np.ndarray:
        """(states): the best log probability of ending from here without another word."""
        empty = self.word == NO_WORD
        source, target, weight, final = self.source[empty], self.target[empty], self.log_probability[empty], self.final
        for _ in range(len(final)):
            better = final.copy()
            np.maximum.at(better, source, weight + final[target])
            if np.array_equal(better, final):
                break
            final = better
        return final

    def renamed(self, names: Sequence[str | None]) -> "WordGraph":
        """With a new name for each word. Words that get None lose their arcs."""
        words = sorted({name for name in names if name is not None})
        number = {word: index for index, word in enumerate(words)}
        word = np.array([-2 if name is None else number[name] for name in names] + [NO_WORD])[self.word]
        kept = word > -2
        arcs = {name: getattr(self, name)[kept] for name in ("source", "target", "log_probability")}
        return replace(self, words=tuple(words), word=word[kept], **arcs)

    def stored(self) -> tuple[dict[str, Any], Arrays]:
        return {"kind": self.kind, "words": self.words}, {name: getattr(self, name) for name in _ARRAYS}

    @staticmethod
    def restore(header: Mapping[str, Any], arrays: Arrays) -> "WordGraph":
        graph = WordGraph(header["kind"], tuple(header["words"]), **arrays)
        for states in (graph.source, graph.target, graph.starts):
            indices(states, 0, len(graph.final), "the language model's states")
        indices(graph.word, NO_WORD, len(graph.words), "the language model's words")
        indices(graph.part, 0, 1, "the language model's parts")
        shapes = {array.shape for array in (graph.source, graph.target, graph.word, graph.log_probability)}
        require(len(shapes) == 1 and graph.part.shape == graph.final.shape, "the language model's arrays do not fit")
        require(np.isfinite(graph.log_probability).all() and (graph.final < np.inf).all(), "a weight is not a number")
        return graph


def word_loop(words: Sequence[str]) -> WordGraph:
    """Any number of the words, all equally likely."""
    return WordGraph.of("loop", [(0, 0, word, -math.log(len(words))) for word in words], 0, {0: 0.0})


def phrase_list(phrases: Iterable[Sequence[str]]) -> WordGraph:
    """Exactly one of the phrases. With one word in each, this is isolated-word recognition."""
    following: dict[tuple[int, str], int] = {}
    finals = {}
    for phrase in phrases:
        state = 0
        for word in phrase:
            state = following.setdefault((state, word), len(following) + 1)
        finals[state] = 0.0
    arcs = [(source, target, word, 0.0) for (source, word), target in following.items()]
    return WordGraph.of("grammar", arcs, 0, finals)


def transcripts(sentences: Sequence[Sequence[str]]) -> WordGraph:
    """A part for each sentence, which accepts that sentence alone."""
    words = sorted({word for sentence in sentences for word in sentence})
    number = {word: index for index, word in enumerate(words)}
    lengths = np.array([len(sentence) for sentence in sentences], np.int64)
    first = starts_of(lengths + 1)
    sentence, place = unfold(lengths)
    source = first[sentence] + place
    word = np.array([number[word] for sentence in sentences for word in sentence], np.int64)
    final = np.full(first[-1], -np.inf)
    final[first[1:] - 1] = 0
    part = unfold(lengths + 1)[0]
    return WordGraph("grammar", tuple(words), source, source + 1, word, np.zeros(len(word)), final, first[:-1], part)
