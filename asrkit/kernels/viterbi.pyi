import numpy as np

from asrkit.kernels.network import Network
from asrkit.kernels.scorer import Scorer

class Viterbi:
    def __init__(self, network: Network) -> None: ...
    def search(
        self, scorer: Scorer, start: int, final: int, first: int, last: int, beam: float, max_active: int, states: bool
    ) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]: ...
