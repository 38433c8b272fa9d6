"""The asynchronous HMM as the paper writes it, in dense matrices."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power


class Dense(NamedTuple):
    entry: np.ndarray
    A: np.ndarray
    exit: np.ndarray


def dense(graph, topology, lm_weight=1.0, word_penalty=0.0):
    """A graph of one part without its null nodes, summing over the ways through them."""
    n, size = len(graph.state), len(graph.labels)
    W = np.zeros((size, size))
    weights = np.exp(graph.weights(topology, lm_weight, word_penalty).astype(float))
    np.add.at(W, (graph.arcs.source, graph.arcs.target), weights)
    through = np.linalg.inv(np.eye(size - n) - W[n:, n:])
    through[np.abs(through) < 1e-14] = 0
    start, final = graph.starts[0] - n, graph.finals[0] - n
    return Dense(through[start] @ W[n:, :n], W[:n, :n] + W[:n, n:] @ through @ W[n:, :n], W[:n, n:] @ through[:, final])


def spoken(random, model, words, stay=0.5):
    """Frames of these words from a monophone model with one Gaussian a state. It is faster than sample_frames."""
    units = [model.topology.number[unit] for word in words for unit in model.lexicon.entries[word][0].units]
    leaves = {unit: model.tying.leaves(unit) for unit in set(units)}
    states = np.concatenate([leaves[unit] for unit in units])
    states = np.repeat(states, random.geometric(1 - stay, len(states)))
    return random.normal(model.density.means[states], np.sqrt(model.density.variances[states])).astype(np.float32)


def equation_4(A, a):
    """a[d - 1] is the paper's a_d."""
    across = sum(matrix_power(A, d) * a[d - 1] for d in range(2, len(a) + 1))
    return np.block([[A * a[0], across], [0 * A, A]])


def equation_3(A, a, most):
    A_C = np.zeros((most + 1, most + 1))
    for i in range(most + 1):
        A_C[i, i : i + len(a)] = a[: most + 1 - i]
    A_C /= A_C.sum(axis=1, keepdims=True)
    return np.block(
        [[matrix_power(A, max(j - i + 1, 0)) * A_C[i, j] for j in range(most + 1)] for i in range(most + 1)]
    )


def skip_arcs(A, a):
    return sum(matrix_power(A, n) * a[n - 1] for n in range(1, len(a) + 1))


def solve(entry, steps, exit, scores):
    """The log likelihood, the best path's score and its states. steps[t] leads from frame t to the next.

    If the matrices are larger than `entry`, they are of several layers, and the path starts in the first.
    """
    layers = len(steps[0]) // len(entry)
    emissions, exit = np.exp(np.tile(scores, layers).astype(float)), np.tile(exit, layers)
    total = best = np.pad(entry, (0, (layers - 1) * len(entry))) * emissions[0]
    back = []
    for step, emission in zip(steps, emissions[1:], strict=True):
        total, ways = total @ step * emission, best[:, None] * step
        best = ways.max(axis=0) * emission
        back.append(ways.argmax(axis=0))
    path = [np.argmax(best * exit)]
    for pointers in reversed(back):
        path.append(pointers[path[-1]])
    return np.log(total @ exit), np.log(np.max(best * exit)), np.array(path[::-1])


def explicit(model, graph, features, known=(), **weights):
    """`solve` for a model's form. `known` has the frames before each gap, and its length."""
    (entry, A, exit), gaps = dense(graph, model.topology, **weights), model.gaps
    scores, a = features[:, graph.state], np.array(gaps.prior if gaps else ())
    if not gaps or gaps.form in ("block", "general", "skip"):
        matrices = {"block": equation_4, "skip": skip_arcs, "general": lambda *two: equation_3(*two, gaps.max_delay)}
        return solve(entry, [matrices[gaps.form](A, a) if gaps else A] * (len(scores) - 1), exit, scores)
    # extra[t] is what comes between frames t - 1 and t besides one ordinary step.
    extra = [np.eye(len(A))] * (len(scores) + 1)
    for at, length in known:
        lengths = np.eye(length)[-1] if gaps.form == "timed" else a[1:] / a[1:].sum()
        extra[at] = skip_arcs(A, lengths)
    return solve(entry @ extra[0], [A @ between for between in extra[1:-1]], extra[-1] @ exit, scores)
