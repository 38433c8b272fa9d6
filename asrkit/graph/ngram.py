"""A back-off n-gram model as a word graph: a state per history, and an arc with no word for backing off."""

import math

from asrkit.formats.arpa import BEGIN, END, Gram, Ngrams
from asrkit.graph.words import WordGraph


def ngram_graph(model: Ngrams) -> WordGraph:
    """As is usual, a path may back off although its n-gram is listed, so a string scores at least its probability."""
    histories = {gram[:length] for grams in model.probabilities[1:] for gram in grams for length in range(1, len(gram))}
    states = {history: number for number, history in enumerate([(), *sorted(histories)])}

    def arrive(gram: Gram) -> tuple[int, float]:
        """The state after these words. A history that nothing continues backs off at once, which saves a state."""
        history, weight = gram[max(0, len(gram) - model.order + 1) :], 0.0
        while history not in states:
            history, weight = history[1:], weight + model.backoffs.get(history, 0.0)
        return states[history], weight

    arcs: list[tuple[int, int, str | None, float]] = []
    finals = {}
    for history, state in states.items():
        if history:
            target, weight = arrive(history[1:])
            arcs.append((state, target, None, model.backoffs.get(history, 0.0) + weight))
            # Pruning can remove an n-gram and leave the longer ones that start with it.
            if history not in model.probabilities[len(history) - 1] and history[-1] != BEGIN:
                arcs.append(
                    (states[history[:-1]], state, history[-1], model.log_probability(history[:-1], history[-1]))
                )
        finals[state] = model.log_probability(history, END)
    for grams in model.probabilities:
        for gram, probability in grams.items():
            if gram[-1] not in (BEGIN, END):
                target, weight = arrive(gram)
                arcs.append((states[gram[:-1]], target, gram[-1], probability + weight))
    if max(finals.values()) == -math.inf:
        finals = dict.fromkeys(finals, 0.0)
    start, weight = arrive((BEGIN,))
    return WordGraph.of("ngram", [*arcs, (len(states), start, None, max(weight, -1e4))], len(states), finals)
