"""Builds each csrc/NAME.pyx as asrkit.kernels.NAME. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No -march flag: the vector paths are chosen at run time, because the nodes of a cluster differ.
FLAGS = ["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"]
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
        extra_compile_args=FLAGS,
    )
    for source in sorted(Path("csrc").glob("*.pyx"))
]
# Cython's support code is compiled once, in a module of its own, which halves the time of a build.
SHARED = "asrkit.kernels._cython"
Path("build/cython").mkdir(parents=True, exist_ok=True)
extensions.append(Extension(SHARED, ["build/cython/_cython.c"], extra_compile_args=["-O1", "-g0"]))

setup(
    packages=[*find_packages(include=["asrkit", "asrkit.*"]), "asrkit.recipes", "asrkit.configs"],
    package_dir={"asrkit.recipes": "recipes", "asrkit.configs": "configs"},
    include_package_data=False,
    package_data={
        "asrkit": ["py.typed"],
        "asrkit.kernels": ["*.pyi"],
        "asrkit.recipes": ["*.mk", "*/*.yaml", "*/*.md", "*/Makefile"],
        "asrkit.configs": ["*/*"],
    },
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=["."],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
