import numpy as np

from asrkit.kernels.scorer import Scorer

class Conditionals:
    def __init__(
        self,
        lags: np.ndarray,
        weights: np.ndarray,
        regression: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        edge_means: np.ndarray,
        edge_variances: np.ndarray,
    ) -> None: ...

class InterframeScorer(Scorer):
    def __init__(self, conditionals: Conditionals, frames: np.ndarray, offsets: np.ndarray) -> None: ...
    def moments(
        self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
