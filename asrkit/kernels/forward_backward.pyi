import numpy as np

from asrkit.kernels.network import Network
from asrkit.kernels.scorer import Scorer

def forward_backward(
    network: Network,
    scorer: Scorer,
    starts: np.ndarray,
    finals: np.ndarray,
    offsets: np.ndarray,
    beams: np.ndarray,
    viterbi: bool,
    known: np.ndarray | None = None,
    terms: object = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
def by_state(
    frame: np.ndarray, node: np.ndarray, occupancy: np.ndarray, state: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
