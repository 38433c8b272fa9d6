"""Which vector path the kernels take."""

import os

from asrkit.base.errors import AsrkitError

cdef extern from "simd/paths.h":
    int widest_path()

PATHS = ("portable", "avx2", "avx512")


def available():
    """The paths that this processor can run, narrowest first."""
    return PATHS[: widest_path() + 1]


def chosen():
    """The index in PATHS of the widest path, or of the one that $ASRKIT_SIMD names."""
    name = os.environ.get("ASRKIT_SIMD")
    if not name:
        return widest_path()
    if name not in available():
        raise AsrkitError(
            f"ASRKIT_SIMD is '{name}', which this processor cannot run",
            cure=f"Unset it, or use one of: {', '.join(available())}.",
        )
    return PATHS.index(name)
