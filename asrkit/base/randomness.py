"""Random numbers that depend on a name and not on the order of the work."""

import numpy as np
import xxhash


def generator(*names: object) -> "np.random.Generator":
    """The same stream for the same names, such as a seed, a purpose and an utterance id."""
    return np.random.default_rng(xxhash.xxh3_64_intdigest("\0".join(map(str, names)).encode()))
