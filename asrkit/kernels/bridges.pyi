import numpy as np

from asrkit.kernels.network import Network

class Bridges:
    by_length: bool
    count: int
    def __init__(self, network: Network, prior: np.ndarray, by_length: bool, depth: float) -> None: ...

class Walker:
    def __init__(self, bridges: Bridges) -> None: ...
    def trace(self, source: int, target: int, weight: float, missed: int = -1) -> np.ndarray: ...
