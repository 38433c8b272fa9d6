"""Outputs that appear whole or not at all, and never at the cost of a file that asrkit did not write."""

import errno
import fcntl
import glob
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from asrkit.base.errors import AsrkitError, listed
from asrkit.base.interrupts import finally_even_if_stuck

MANIFEST = ".asrkit.json"
_TEMPORARY = ".asrkit-tmp-"


def _beside(path: Path) -> Path:
    return path.with_name(f"{_TEMPORARY}{os.urandom(4).hex()}-{path.name}")


def checkpoint_of(out: Path) -> Path:
    """Where the work towards an output may be kept until it is finished."""
    return out.with_name(f".{out.name}.resume")


def require_spared(inputs: Iterable[Path], out: Path) -> None:
    """Raise if `out` is one of these, or is an earlier output whose replacement would remove files of one."""
    if not out.exists():
        return
    replaced = [out.resolve() / name for name in _listed_files(out)]
    for path in (path.resolve() for path in inputs if path.exists()):
        inside = path.is_relative_to(out.resolve()) and any(file.is_relative_to(path) for file in replaced)
        if inside or path.samefile(out):
            raise AsrkitError("the output would replace an input", out, cure="Give the output another name.")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_leftovers(folder: Path, name: str = "*") -> None:
    """Remove the unfinished outputs of killed runs. Those of live ones are locked."""
    for path in folder.glob(f"{_TEMPORARY}????????-{name}"):
        with suppress(OSError), _opened(path) as handle:
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
            _remove(path)


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        yield handle
    finally:
        os.close(handle)


@contextmanager
def _draft(path: Path, create: Callable[[Path], None]) -> Iterator[Path]:
    """A locked file or folder beside `path`. It is removed in the end, unless it has been renamed."""
    temporary = _beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_leftovers(path.parent, glob.escape(path.name))
        with finally_even_if_stuck(partial(_remove, temporary)):
            create(temporary)
            with _opened(temporary) as handle:
                with suppress(OSError):  # not every shared disk has locks
                    fcntl.flock(handle, fcntl.LOCK_EX)
                yield temporary
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "Nothing half-written is left. Make room, and run the same command again."
            raise AsrkitError(f"cannot be written: {error.strerror}", path, cure=cure) from None
        if str(error.filename) == str(temporary):
            error.filename = str(path)
        raise


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` if the block succeeds."""
    if path.is_dir():
        raise AsrkitError("this is a folder, and the output is a file", path, cure="Give --out a file name.")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device
        return
    path = path.resolve()
    with _draft(path, Path.touch) as temporary:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)


@contextmanager
def new_folder(path: Path, fingerprint: str = "") -> Iterator[Path]:
    """A folder to fill, which becomes `path` if the block succeeds.

    A manifest lists what was written. It is how a later run tells its own files, which it replaces, from those that
    someone added, which it keeps.
    """
    if path.exists() and not path.is_dir():
        raise AsrkitError("this is a file, and the output is a folder", path, cure="Give --out another name.")
    path = path.resolve()
    with _draft(path, Path.mkdir) as temporary:
        created = temporary.stat()
        yield temporary
        if not os.path.samestat(created, temporary.stat()):  # where locks do not reach from one machine to another
            raise AsrkitError("another run is writing this output too", path)
        written = _files(temporary)
        manifest = {"format": "asrkit-folder", "version": 1, "fingerprint": fingerprint, "files": sorted(written)}
        (temporary / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")
        _install(temporary, path, written)


def _files(folder: Path) -> set[str]:
    found: set[str] = set()
    for parent, folders, names in os.walk(folder):
        inside = Path(parent).relative_to(folder)
        links = [name for name in folders if Path(parent, name).is_symlink()]
        found.update((inside / name).as_posix() for name in names + links)
    return found - {MANIFEST}


def _listed_files(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / MANIFEST).read_text())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _install(fresh: Path, path: Path, written: set[str]) -> None:
    if not path.exists():
        fresh.rename(path)
        return
    present = _files(path)
    ours = present & _listed_files(path)
    if clashes := sorted((present - ours) & written):
        raise AsrkitError(
            f"the output would replace files that asrkit did not write: {listed(clashes)}",
            path,
            cure="Give --out a new folder, or move those files away.",
        )
    if ours and ours == present and not Path.cwd().is_relative_to(path):
        old = _beside(path)
        path.rename(old)
        fresh.rename(path)
        _remove(old)
        return

    # Other files live here, so the folder stays. Until the last step its manifest owns both the old files and the new,
    # and has no fingerprint: a run that is killed here is repeated.
    with new_file(path / MANIFEST) as manifest:
        manifest.write_text(json.dumps({"format": "asrkit-folder", "version": 1, "files": sorted(ours | written)}))
    for name in ours - written:
        (path / name).unlink()
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (path / parent).rmdir()
    for name in [*sorted(written), MANIFEST]:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (fresh / name).replace(path / name)
