"""The size that a graph will have, judged before the work of compiling it."""

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.topology import Topology
from asrkit.graph.words import NO_WORD, WordGraph

MOST_STATES = 20_000_000
# A word that has this many states is beyond any lexicon, so a graph of few arcs needs no closer look.
_LONGEST_WORD = 1000


def require_compilable(words: WordGraph, lexicon: Lexicon, topology: Topology) -> None:
    """Counts a copy of a word's states for each state that the word leads to, as the compiler makes them.

    Prefix trees save some of those. Silences, and the contexts of cross-word triphones, add more.
    """
    if len(words.word) * _LONGEST_WORD <= MOST_STATES:
        return
    size = dict(zip(topology.units, topology.sizes.tolist(), strict=True))
    sizes = [sum(size[unit] for variant in lexicon.entries[word] for unit in variant.units) for word in words.words]
    spoken = words.word != NO_WORD
    copies = np.unique(words.word[spoken].astype(np.int64) * len(words.final) + words.target[spoken])
    if (states := int(np.array(sizes, np.int64)[copies // len(words.final)].sum())) > MOST_STATES:
        raise AsrkitError(
            f"the graph would have about {states:,} states, and the limit is {MOST_STATES:,}",
            cure="Use a lower --order or higher --min-counts in `asrkit lm`, or a smaller grammar.",
        )
