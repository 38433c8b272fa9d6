"""Builds each csrc/NAME.pyx as asrkit.kernels.NAME. Everything else is declared in pyproject.toml."""

import os
import shlex
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No -march flag: the vector paths are chosen at run time, because the nodes of a cluster differ.
FLAGS = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
# setuptools puts $CFLAGS before our flags, which would then win. It passes $LDFLAGS to the linker by itself.
USER_FLAGS = shlex.split(os.environ.get("CFLAGS", ""))
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}

headers = [str(path) for path in sorted(Path("csrc").rglob("*.h"))]
extensions = [
    Extension(
        f"asrkit.kernels.{source.stem}",
        [str(source)],
        include_dirs=["csrc"],
        depends=headers,
        extra_compile_args=[*FLAGS, *USER_FLAGS],
    )
    for source in sorted(Path("csrc").glob("*.pyx"))
]
# The slowest to compile start first, so that no core waits for one of them at the end.
extensions.sort(key=lambda extension: -Path(extension.sources[0]).stat().st_size)
# Cython's support code is compiled once, in a module of its own, which halves the time of a build.
SHARED = "asrkit.kernels._cython"
Path("build/cython").mkdir(parents=True, exist_ok=True)
extensions.insert(0, Extension(SHARED, ["build/cython/_cython.c"], extra_compile_args=["-O1", "-g0", *USER_FLAGS]))

# Metadata and the sdist need no C.
if "bdist_wheel" in sys.argv or not {"egg_info", "dist_info", "sdist"} & set(sys.argv):
    extensions = cythonize(
        extensions,
        build_dir="build/cython",
        include_path=["."],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
    )

# These lie beside the package in a checkout, and inside it once it is installed.
bundled = {f"asrkit.{name}": name for name in ("recipes", "configs", "examples") if Path(name).is_dir()}

setup(
    packages=[*find_packages(include=["asrkit", "asrkit.*"]), *bundled],
    package_dir=bundled,
    include_package_data=False,
    package_data={
        "asrkit": ["py.typed"],
        "asrkit.kernels": ["*.pyi"],
        "asrkit.pipeline": ["report/**/*"],
        "asrkit.recipes": ["*.mk", "*/*"],
        "asrkit.configs": ["**/*"],
        "asrkit.examples": ["**/*"],
    },
    exclude_package_data={"": ["*.pyc"]},
    ext_modules=extensions,
    options={"build_ext": {"parallel": os.cpu_count()}},
)
