"""Outputs that appear whole or not at all, and never at the cost of a file that asrkit did not write."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from asrkit.base.errors import AsrkitError, listed

MANIFEST = ".asrkit.json"
_TEMPORARY = ".asrkit-tmp-"


def _beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f"{_TEMPORARY}{os.urandom(4).hex()}-{path.name}")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove_leftovers(folder: Path) -> None:
    """Remove the unfinished outputs of killed runs. The caller must be the folder's only writer."""
    for path in folder.glob(f"{_TEMPORARY}*"):
        _remove(path)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` if the block succeeds."""
    if path.is_dir():
        raise AsrkitError("this is a folder, and the output is a file", path, cure="Give --out a file name.")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device
        return
    path = path.resolve()
    temporary = _beside(path)
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def new_folder(path: Path, fingerprint: str = "") -> Iterator[Path]:
    """A folder to fill, which becomes `path` if the block succeeds.

    A manifest lists what was written. It is how a later run tells its own files, which it replaces, from those that
    someone added, which it keeps.
    """
    if path.exists() and not path.is_dir():
        raise AsrkitError("this is a file, and the output is a folder", path, cure="Give --out another name.")
    path = path.resolve()
    temporary = _beside(path)
    temporary.mkdir()
    try:
        yield temporary
        written = _files(temporary)
        manifest = {"format": "asrkit-folder", "version": 1, "fingerprint": fingerprint, "files": sorted(written)}
        (temporary / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")
        _install(temporary, path, written)
    finally:
        _remove(temporary)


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
