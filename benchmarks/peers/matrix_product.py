"""matrix_product.py FRAMES INNER GAUSSIANS: the float32 product that dense scoring comes to, by NumPy's BLAS."""

import sys

import numpy as np

BLOCK = 256  # frames


def main(frames: int, inner: int, gaussians: int) -> None:
    random = np.random.default_rng(0)
    block, parameters = random.random((BLOCK, inner), np.float32), random.random((inner, gaussians), np.float32)
    scores = np.empty((BLOCK, gaussians), np.float32)
    for first in range(0, frames, BLOCK):
        np.matmul(block[: frames - first], parameters, out=scores[: frames - first])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
