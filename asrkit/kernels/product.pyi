from collections.abc import Sequence

import numpy as np

from asrkit.kernels.scorer import Scorer

def product_scorer(factors: Sequence[Scorer], exponents: np.ndarray) -> Scorer: ...
