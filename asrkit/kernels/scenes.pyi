import numpy as np

from asrkit.kernels.scorer import SceneScorer, Scorer

class ComponentScorer(Scorer): ...

class SceneWeights:
    def __init__(self, first: np.ndarray, ratios: np.ndarray, substates: np.ndarray) -> None: ...

class SceneMixtureScorer(SceneScorer):
    def __init__(self, weights: SceneWeights, components: ComponentScorer) -> None: ...

class Gaussians:
    def __init__(self, first: np.ndarray, weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> None: ...

class GaussianScorer(ComponentScorer):
    def __init__(self, mixtures: Gaussians, frames: np.ndarray) -> None: ...
    def moments(
        self, starts: np.ndarray, frame: np.ndarray, occupancy: np.ndarray, log_ratios: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]: ...
