import numpy as np

def bypassed(
    source: np.ndarray, target: np.ndarray, item: np.ndarray, weights: np.ndarray, plain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]: ...
