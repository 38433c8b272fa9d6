"""The first step of compilation: from arcs of words to arcs of units, with pronunciations and silences.

The words that leave a state share their first units in a prefix tree, along which the best language weight is paid as
early as possible. Once a word is alone on its branch, it joins a chain that all arcs with the same word and target
share. An n-gram therefore costs a few nodes, not a whole word's.
"""

from typing import NamedTuple

import numpy as np

from asrkit.base.arrays import greatest, number, starts_of, unfold
from asrkit.graph.arcs import NOTHING, SILENCE, Builder, Draft
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.topology import Topology
from asrkit.graph.words import NO_WORD, WordGraph


class _Pronunciations(NamedTuple):
    first: np.ndarray  # (words + 1)
    word: np.ndarray  # (pronunciations)
    length: np.ndarray
    log_probability: np.ndarray
    start: np.ndarray  # where each begins in `units`
    units: np.ndarray


def spell_out(words: WordGraph, lexicon: Lexicon, topology: Topology, pauses: bool = True) -> Draft:
    """Every word must be an entry of the lexicon. Without `pauses`, silence falls only at the edges."""
    build, silence, parts = Builder(), topology.silence, len(words.starts)
    # A word arrives at a state's `after` node; the next one leaves from its `before` node, past any silence.
    before, after = build.nodes(len(words.final)), build.nodes(len(words.final))
    empty = words.word == NO_WORD
    build.connect(before[words.source[empty]], before[words.target[empty]], language=words.log_probability[empty])
    _add_words(build, words, _pronunciations(words, lexicon, topology), before, after)

    reached, left = np.zeros((2, len(words.final)), bool)
    reached[words.target[~empty]] = left[words.source] = True
    inner = reached & left
    _add_silence(build, after[inner], before[inner], silence.between if pauses else (), topology, optional=True)

    starts, opened, closing, finals = (build.nodes(parts) for _ in range(4))
    edge = (silence.edge,) if silence.edge else ()
    final = words.closed_finals()
    opens, closes = _spelt_out(words, lexicon, edge, final)
    for source, target, own in ((starts, opened, opens), (closing, finals, closes)):
        _add_silence(build, source[~own], target[~own], edge, topology, optional=not silence.required)
        build.connect(source[own], target[own])
    build.connect(opened, before[words.starts])
    ending, wordless = reached & (final > -np.inf), final[words.starts] > -np.inf
    build.connect(after[ending], closing[words.part[ending]], language=final[ending])
    build.connect(opened[wordless], finals[wordless], language=final[words.starts[wordless]])
    return build.finish(starts, finals)


def _spelt_out(words: WordGraph, lexicon: Lexicon, edge: tuple[str, ...], final: np.ndarray) -> np.ndarray:
    """(2, parts) bool: whether each always starts, and always ends, with a word for silence, as HTK's networks do."""
    silent = np.array([all(variant.units == edge for variant in lexicon.entries[word]) for word in words.words])
    own = np.zeros((2, len(words.starts)), bool)
    if not silent.any():
        return own
    empty, first = words.word == NO_WORD, np.zeros(len(words.final), bool)
    first[words.starts] = True
    while not first[further := words.target[empty & first[words.source]]].all():
        first[further] = True
    for side, outermost in zip(own, (first[words.source], final[words.target] > -np.inf), strict=True):
        side[words.part[words.source[outermost & ~empty]]] = True
        side[words.part[words.source[outermost & ~empty & ~silent[words.word]]]] = False
    return own


def _pronunciations(words: WordGraph, lexicon: Lexicon, topology: Topology) -> _Pronunciations:
    variants = [lexicon.entries[word] for word in words.words]
    flat = [variant for group in variants for variant in group]
    counts = np.array([len(group) for group in variants], np.int64)
    length = np.array([len(variant.units) for variant in flat], np.int64)
    units = np.array([topology.number[unit] for variant in flat for unit in variant.units] + [NOTHING])
    log_probability = np.array([variant.log_probability for variant in flat])
    return _Pronunciations(starts_of(counts), unfold(counts)[0], length, log_probability, starts_of(length), units)


def _add_silence(
    build: Builder, source: np.ndarray, target: np.ndarray, units: tuple[str, ...], topology: Topology, optional: bool
) -> None:
    if optional and not any(map(topology.can_be_skipped, units)):
        build.connect(source, target)
    if units:
        ends = build.nodes(len(source), SILENCE)
        for unit in units:
            build.connect(source, ends, topology.number[unit])
        build.connect(ends, target)


def _add_words(build: Builder, words: WordGraph, table: _Pronunciations, before: np.ndarray, after: np.ndarray) -> None:
    # An entry is one pronunciation of one arc's word.
    arcs = np.flatnonzero(words.word != NO_WORD)
    which, variant = unfold(np.diff(table.first)[words.word[arcs]])
    arc = arcs[which]
    spoken, target, language = table.first[words.word[arc]] + variant, words.target[arc], words.log_probability[arc]
    node, depth, paid = _add_prefix_trees(build, table, spoken, before[words.source[arc]], language)

    chain, leader = number(spoken, target)
    ending, closer = number(table.word[spoken[leader]], target[leader])
    ends = build.nodes(len(closer), table.word[spoken[leader[closer]]])
    build.connect(ends, after[target[leader[closer]]])

    # A chain starts at the earliest unit that one of its entries has still to say.
    length = table.length[spoken[leader]]
    earliest = length.copy()
    np.minimum.at(earliest, chain, depth)
    first = starts_of(length - earliest + 1)
    nodes = build.nodes(first[-1])
    link, step = unfold(length - earliest)
    unit = table.units[table.start[spoken[leader[link]]] + earliest[link] + step]
    build.connect(nodes[first[link] + step], nodes[first[link] + step + 1], unit)
    build.connect(nodes[first[1:] - 1], ends[ending])
    joined = nodes[first[chain] + depth - earliest[chain]]
    build.connect(node, joined, language=language - paid, words=depth == 0, fixed=table.log_probability[spoken])


def _add_prefix_trees(
    build: Builder, table: _Pronunciations, spoken: np.ndarray, node: np.ndarray, language: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each entry: the node at which it leaves its tree, the units it has said there, and the weight it has paid."""
    depth, paid, level = np.zeros(len(spoken), np.int64), np.zeros(len(spoken)), 0
    inside = np.arange(len(spoken))
    while len(inside := inside[table.length[spoken[inside]] > level]):
        unit = table.units[table.start[spoken[inside]] + level]
        branch = number(node[inside], unit)[0]
        shared = np.bincount(branch)[branch] > 1
        inside, unit = inside[shared], unit[shared]
        branch, leader = number(branch[shared])
        children, best = build.nodes(len(leader)), greatest(branch, language[inside], len(leader))
        build.connect(
            node[inside[leader]], children, unit[leader], language=best - paid[inside[leader]], words=level == 0
        )
        level += 1
        node[inside], depth[inside], paid[inside] = children[branch], level, best[branch]
    return node, depth, paid
