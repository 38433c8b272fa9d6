"""Channels that lose frames. As in the asynchronous HMM, the first and the last frame always arrive."""

import numpy as np


def lost_block(frames: int, longest: int, random: np.random.Generator) -> np.ndarray:
    """(frames) bool: one block, whose length is uniform from 1 to `longest` and whose place is uniform."""
    lost, longest = np.zeros(frames, bool), min(longest, frames - 2)
    if longest > 0:
        length = random.integers(1, longest + 1)
        first = random.integers(1, frames - length)
        lost[first : first + length] = True
    return lost


def lost_packets(
    frames: int, packet: int, bad_share: float, burst: float, losses: tuple[float, float], random: np.random.Generator
) -> np.ndarray:
    """(frames) bool, by the Gilbert-Elliott model: a Markov chain of a good and a bad state, with a step per packet.

    The chain is bad for `bad_share` of the packets, in runs of `burst` on average. `losses` is the probability of
    losing a packet in each state.
    """
    packets = -(-frames // packet)
    leaving = np.array([bad_share / (1 - bad_share), 1]) / burst
    # Every run has a packet, so there are enough. Run lengths have no memory, so the first needs no special care.
    state = (np.arange(packets) + (random.random() < bad_share)) % 2
    ends = np.cumsum(np.minimum(random.geometric(np.clip(leaving, 1e-12, 1)[state]), packets))
    bad = state[np.searchsorted(ends, np.arange(packets), side="right")]
    lost = np.repeat(random.random(packets) < np.array(losses)[bad], packet)[:frames]
    lost[:1] = lost[-1:] = False
    return lost


def gaps_of(lost: np.ndarray) -> list[tuple[int, int]]:
    """For each run of lost frames: the frames that arrived before it, and its length."""
    first, last = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).T
    return list(zip((last - np.cumsum(last - first)).tolist(), (last - first).tolist(), strict=True))
