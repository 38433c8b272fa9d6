import numpy as np

from asrkit.kernels.scorer import SceneScorer, Scorer

class ComponentScorer(Scorer): ...

class SceneWeights:
    def __init__(self, first: np.ndarray, ratios: np.ndarray, substates: np.ndarray) -> None: ...

class SceneMixtureScorer(SceneScorer):
    def __init__(self, weights: SceneWeights, components: ComponentScorer) -> None: ...
