from collections.abc import Sequence

import numpy as np

from asrkit.kernels.scorer import Scorer

class ProductScorer(Scorer):
    def __init__(self, factors: Sequence[Scorer], exponents: np.ndarray) -> None: ...
