import numpy as np

class Scorer:
    states: int
    frames: int
    def table(self) -> np.ndarray: ...

class TableScorer(Scorer):
    def __init__(self, table: np.ndarray) -> None: ...
