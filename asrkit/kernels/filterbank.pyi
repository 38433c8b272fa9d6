from collections.abc import Sequence

import numpy as np

class Filterbank:
    def __init__(
        self,
        window: np.ndarray,
        shift: int,
        weights: np.ndarray,
        transform: np.ndarray,
        *,
        preemphasis: float,
        floor: float,
        power: bool,
        remove_dc: bool,
        raw_energy: bool,
        energy_floor: float = 1,
        continuous: bool = False,
    ) -> None: ...
    def __call__(self, signal: np.ndarray) -> np.ndarray: ...

def fourier_tables(half: int) -> tuple[np.ndarray, np.ndarray]: ...
def with_deltas(statics: np.ndarray, windows: Sequence[int]) -> np.ndarray: ...
