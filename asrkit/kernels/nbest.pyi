import numpy as np

from asrkit.kernels.network import Network
from asrkit.kernels.scorer import Scorer

class NBest:
    def __init__(self, network: Network, scorer: Scorer, word: np.ndarray, beam: float, max_active: int) -> None: ...
    def search(
        self, start: int, final: int, first: int, last: int, count: int, floor: float = ...
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]: ...
