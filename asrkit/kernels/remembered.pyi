from asrkit.kernels.scorer import Scorer

class Remembered(Scorer):
    def __init__(self, source: Scorer, frames: int) -> None: ...
