import numpy as np

from asrkit.kernels.scorer import Scorer

class Mixtures:
    def __init__(self, first: np.ndarray, weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None: ...

class MixtureScorer(Scorer):
    def __init__(self, mixtures: Mixtures, frames: np.ndarray) -> None: ...
    def moments(self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray) -> np.ndarray: ...
