from collections.abc import Iterable

import numpy as np

class Scorer:
    states: int
    frames: int
    def table(self) -> np.ndarray: ...

class TableScorer(Scorer):
    def __init__(self, table: np.ndarray) -> None: ...

class SceneScorer(Scorer):
    scenes: int

class OneScene(Scorer):
    def __init__(self, source: SceneScorer, scene: int) -> None: ...

class StackedScorers(SceneScorer):
    def __init__(self, members: Iterable[Scorer]) -> None: ...
