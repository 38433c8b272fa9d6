import numpy as np

from asrkit.kernels.scorer import Scorer

class TiedScorer(Scorer):
    def __init__(self, weights: np.ndarray, index: np.ndarray | None, share: np.ndarray, level: np.ndarray) -> None: ...
    def counts(self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
