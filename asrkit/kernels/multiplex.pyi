import numpy as np

from asrkit.kernels.network import Network
from asrkit.kernels.scorer import SceneScorer

class Multiplex:
    scenes: np.ndarray
    totals: np.ndarray
    def __init__(self, network: Network, scorer: SceneScorer, scene_beam: float, switch_cost: float) -> None: ...
    def search(
        self, start: int, final: int, first: int, last: int, beam: float, max_active: int, states: bool
    ) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]: ...
