import numpy as np

from asrkit.kernels.scorer import Scorer

def filled(source: Scorer, before: np.ndarray, after: np.ndarray, share: np.ndarray, rule: str) -> Scorer: ...
