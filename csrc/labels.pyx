"""What a running beam search believes at each frame, before it has seen the next: its state scores, summed by label.

Nothing is traced back. The graph is a phone recogniser's, which is small, so every node is visited at every frame.
"""

import numpy as np

from libc.math cimport INFINITY, expf, logf
from libc.stdint cimport int32_t

from asrkit.kernels.network cimport LOWEST_SCORE, Arc, Network, Node
from asrkit.kernels.scorer cimport ScoreCache, Scorer, score_at


cdef inline void spread(const Node* node, const Arc* arcs, float score, float* arriving) noexcept nogil:
    cdef int a
    for a in range(node.first, node.last):
        arriving[arcs[a].target] = max(arriving[arcs[a].target], score + arcs[a].weight)


cdef inline void cross_nulls(Network network, float* arriving) noexcept nogil:
    cdef int n
    for n in range(network.emitting, network.size):
        if arriving[n] > LOWEST_SCORE:
            spread(&network.nodes[n], network.arcs, arriving[n], arriving)
            arriving[n] = -INFINITY


def label_scores(Network network not None, Scorer scorer not None, int start, const int32_t[::1] offsets,
                 const int32_t[::1] label, int labels, float beam, float sharpness):
    """(share, level), where utterance u is frames offsets[u]:offsets[u + 1] and tied state s has the label label[s].

    share (labels, frames) is each label's part of the sum of the Viterbi probabilities that lie within the beam, and
    level (frames) is the log of that sum over the sum a frame earlier. Each probability is first taken relative to the
    best, and raised to the power `sharpness`. If every path comes to a dead end, the search starts again.
    """
    cdef int utterances = offsets.shape[0] - 1, u, t, n, k
    if utterances < 0 or offsets[0] or offsets[utterances] != scorer.frames or np.any(np.diff(offsets) < 0):
        raise ValueError("the utterances do not fit the frames")
    network.check(scorer, start, start, 0, scorer.frames)
    if label.shape[0] != scorer.states or not 0 <= np.min(label) <= np.max(label) < labels:
        raise ValueError("the labels do not fit the states")
    if not (beam > 0 and sharpness > 0):
        raise ValueError("the beam and the sharpness must be positive")
    result = np.zeros((scorer.frames, labels), np.float32), np.zeros(scorer.frames, np.float32)
    cdef float[:, ::1] share = result[0]
    cdef float[::1] level = result[1]
    cdef float[:, ::1] memory = np.empty((2, network.size), np.float32)
    cdef float* arriving = &memory[0, 0]
    cdef float* scores = &memory[1, 0]
    cdef ScoreCache cache = ScoreCache(scorer, False)
    cdef const Node* nodes = network.nodes
    cdef float best, score, part, total, earlier = 1, floor = max(-beam, LOWEST_SCORE)
    cdef bint alive
    with nogil:
        for u in range(utterances):
            for n in range(network.size):
                arriving[n] = -INFINITY
            for t in range(offsets[u], offsets[u + 1]):
                alive = False
                for n in range(network.emitting):
                    alive |= arriving[n] > LOWEST_SCORE
                if not alive:
                    arriving[start], earlier = 0, 1
                    cross_nulls(network, arriving)

                best = -INFINITY
                for n in range(network.emitting):
                    scores[n], arriving[n] = arriving[n], -INFINITY
                    if scores[n] > LOWEST_SCORE:
                        scores[n] += score_at(&cache.scores, scorer, nodes[n].state, t)
                        best = max(best, scores[n])
                if best == -INFINITY:
                    continue

                total = 0
                for n in range(network.emitting):
                    score = scores[n] - best
                    if score >= floor:
                        if sharpness * score > -30:  # anything less is lost in float32
                            part = expf(sharpness * score)
                            share[t, label[nodes[n].state]] += part
                            total += part
                        arriving[n] = max(arriving[n], score + nodes[n].loop)
                        spread(&nodes[n], network.arcs, score, arriving)
                cross_nulls(network, arriving)
                for k in range(labels):
                    share[t, k] /= total
                level[t], earlier = best + logf(total / earlier), total
    return result[0].T, result[1]
