import numpy as np

from asrkit.kernels.scenes import ComponentScorer

class BiasedMixtures:
    def __init__(
        self,
        first: np.ndarray,
        weights: np.ndarray,
        means: np.ndarray,
        variances: np.ndarray,
        bias_means: np.ndarray,
        bias_variances: np.ndarray,
    ) -> None: ...

class SwitchingScorer(ComponentScorer):
    def __init__(self, mixtures: BiasedMixtures, frames: np.ndarray, classes: np.ndarray) -> None: ...
    def slopes(
        self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray, log_ratios: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...
