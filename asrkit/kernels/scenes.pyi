import numpy as np

from asrkit.kernels.scorer import SceneScorer

class SceneMixtures:
    def __init__(
        self, first: np.ndarray, weights: np.ndarray, substates: np.ndarray, means: np.ndarray, variances: np.ndarray
    ) -> None: ...

class SceneMixtureScorer(SceneScorer):
    def __init__(self, mixtures: SceneMixtures, frames: np.ndarray) -> None: ...
    def moments(
        self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...
