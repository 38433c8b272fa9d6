import numpy as np

from asrkit.kernels.bridges import Bridges, Walker
from asrkit.kernels.scorer import Scorer

class DelaySearch:
    walker: Walker
    pooled: int
    def __init__(self, bridges: Bridges, scorer: Scorer, stay: np.ndarray, opening: np.ndarray) -> None: ...
    def search(
        self,
        start: int,
        final: int,
        first: int,
        last: int,
        beam: float,
        max_active: int,
        states: bool,
        gap_beam: float,
        margin: float,
        known: np.ndarray | None = None,
    ) -> tuple[bool, np.ndarray, np.ndarray, np.ndarray]: ...
