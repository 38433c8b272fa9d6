"""What a model assumes about frames that never arrived: the forms of Garg, Balakrishnan and Vaithyanathan,
"Asynchronous HMM with applications to speech recognition". docs/gaps.md has the equations.
"""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np

from asrkit.base.settings import REQUIRED, SettingError, Settings, setting

Form = Literal["block", "general", "skip", "restricted", "timed", "interpolated", "log_interpolated"]
HIDDEN = ("block", "general", "skip")
# The forms that know each gap's length, and what a missing frame then scores: see csrc/filling.pyx.
FILLED = {"timed": "blank", "interpolated": "linear", "log_interpolated": "logarithmic"}
LONGEST = 1000
GAP_BEAM = 70.0
# A length that training never saw keeps this share of the gaps, so that it stays possible.
LENGTH_FLOOR = 1e-6


class Gaps(Settings):
    """The delay is the number of frames missed so far, and a *layer* is one value of it. The block form keeps only
    whether it is zero, and the others but `general` do not keep it at all.
    """

    form: Form = setting(REQUIRED, "What is known of the gaps, and how many there may be.")
    prior: tuple[float, ...] = setting((), "For each k from 0, the weight of missing k frames: the paper's a_(k+1).")
    max_delay: int = setting(0, "In the general form, the most frames that may be missed in all.", ge=0, le=LONGEST)
    beam: float = setting(GAP_BEAM, "The decoder's beam for opening and crossing a gap.", gt=0, le=1e6)

    def check(self) -> None:
        if self.form in FILLED:
            return
        if not (1 < len(self.prior) <= LONGEST + 1 and all(0 <= weight <= 1 for weight in self.prior)):
            raise SettingError("prior", f"must be 2 to {LONGEST + 1} weights from 0 to 1")
        if sum(self.prior[1:]) < 1e-200 or (self.form in HIDDEN and not self.prior[0]):
            raise SettingError("prior", "must leave some weight both for a gap and for none")
        if self.form == "general" and self.max_delay < self.longest:
            raise SettingError("max_delay", f"must leave room for the longest gap, of {self.longest} frames")

    @property
    def longest(self) -> int:
        """The most frames in one gap."""
        return len(self.prior) - 1

    @property
    def lengths(self) -> np.ndarray:
        """(longest): the probability that a gap hides 1, 2, ... frames."""
        return np.array(self.prior[1:]) / sum(self.prior[1:])

    @property
    def cost(self) -> float:
        """Minus the log of the weight of all gaps together."""
        return -math.log(sum(self.prior[1:]))

    @property
    def moves(self) -> np.ndarray:
        """(layers, longest + 1): the weight of missing k frames in each layer, from A_C of equations 3 and 4."""
        prior = np.array(self.prior)
        if self.form == "general":
            allowed = prior * self._allowed()
            return allowed / allowed.sum(axis=1, keepdims=True)
        if self.form == "block":
            return np.stack([prior, np.arange(len(prior)) == 0])
        return np.append(1, self.lengths)[None] if self.form == "restricted" else prior[None]

    def landing(self, layer: int, missed: int) -> int:
        """The layer that a gap leads to."""
        return layer + missed if self.form == "general" else int(self.form == "block")

    def _allowed(self) -> np.ndarray:
        return np.arange(self.max_delay + 1)[:, None] + np.arange(self.longest + 1) <= self.max_delay

    def updated(self, counts: np.ndarray, min_occupancy: float) -> Self:
        """Re-estimated from the count of each of `moves`. If there was hardly a gap, the prior stays as it is."""
        seen = counts.sum(axis=0) if self.form == "general" else counts[0].copy()
        if not seen[1:].sum() >= max(min_occupancy, 1e-100):
            return self
        seen = np.maximum(seen, LENGTH_FLOOR * seen[1:].sum()) * (np.array(self.prior) > 0)
        prior = seen / seen.sum()
        if self.form == "general":
            # Near the bound some lengths cannot be drawn. Each round adds the draws that would have been refused.
            prior, allowed = np.array(self.prior) / sum(self.prior), self._allowed()
            for _ in range(100):
                prior = seen + prior * ((counts.sum(axis=1) / (allowed @ prior)) @ ~allowed)
                prior /= prior.sum()
        return replace(self, prior=tuple(prior.tolist()))
