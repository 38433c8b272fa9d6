"""Running commands, and measuring them as whole processes."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]
# A command, which is measured, or some work on files between two commands, which is not.
Step = Command | Callable[[], object]

ASRKIT = (sys.executable, "-m", "asrkit", "--quiet")
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A process starts with its parent's peak memory as its own, so commands are started by something small: GNU time or,
# failing that, a bare interpreter, which puts a floor of about 9 MB under the figures.
_GNU_TIME = shutil.which("time") if sys.platform == "linux" else None
_MEASURE = """
import os, sys
status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)[1:]
print(usage.ru_utime, usage.ru_stime, usage.ru_maxrss, file=open(sys.argv[1], "w"), flush=True)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Usage(NamedTuple):
    seconds: float  # of CPU, user and system together
    wall: float
    megabytes: float  # peak resident


def htk(tool: str) -> str | None:
    """The path of one of HTK's tools, if $HTK_BIN has it."""
    folder = os.environ.get("HTK_BIN")
    return shutil.which(tool, path=folder) if folder else None


def installed(*modules: str) -> bool:
    return all(map(find_spec, modules))


def peer_script(name: str) -> Command:
    """The scripts in peers/ import nothing of asrkit's, so that each peer pays for its own start-up alone."""
    return sys.executable, Path(__file__).with_name("peers") / f"{name}.py"


def run(command: Command, vector_path: str | None = None, check: bool = True) -> str:
    """The command's standard output."""
    parts = [str(part) for part in command]
    environment = {**os.environ, **_ONE_THREAD, **({"ASRKIT_SIMD": vector_path} if vector_path else {})}
    result = subprocess.run(parts, capture_output=True, text=True, check=False, env=environment)
    if check and result.returncode:
        sys.exit(f"This failed: {' '.join(parts)}\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    return result.stdout


def measure(steps: Iterable[Step], out: Path, vector_path: str | None = None) -> Usage:
    """The commands' summed times and highest memory. The last one's standard output is left in out/log."""
    starter = [_GNU_TIME, "-f", "%U %S %M", "-o"] if _GNU_TIME else [sys.executable, "-S", "-E", "-c", _MEASURE]
    seconds = wall = megabytes = 0.0
    for step in steps:
        if callable(step):
            step()
            continue
        started = time.perf_counter()
        printed = run([*starter, out / "usage", *step], vector_path)
        wall += time.perf_counter() - started
        (out / "log").write_text(printed)
        user, system, peak = map(float, (out / "usage").read_text().split())
        seconds += user + system
        megabytes = max(megabytes, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
    return Usage(seconds, wall, megabytes)
