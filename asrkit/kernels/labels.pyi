import numpy as np

from asrkit.kernels.network import Network
from asrkit.kernels.scorer import Scorer

def label_scores(
    network: Network,
    scorer: Scorer,
    start: int,
    offsets: np.ndarray,
    label: np.ndarray,
    labels: int,
    beam: float,
    sharpness: float,
) -> tuple[np.ndarray, np.ndarray]: ...
