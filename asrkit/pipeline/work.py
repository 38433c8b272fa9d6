"""A work folder: the outputs of a recipe's stages, and a record of what each was made from."""

import errno
import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from asrkit.base.errors import AsrkitError
from asrkit.base.outputs import MANIFEST, new_file, remove_leftovers
from asrkit.formats.archive import checked_header, write_header
from asrkit.pipeline.fingerprint import Fingerprints, changed_settings
from asrkit.pipeline.stage import Stage, kind_of

log = logging.getLogger(__name__)

VERSION = 1
FINAL, RESULTS = "final.npz", "results.json"


class WorkFolder:
    """Records lie in WORK/.asrkit, one for each output. One without a fingerprint claims an unfinished output."""

    def __init__(self, path: Path) -> None:
        self.path, self._records = path, path / ".asrkit"
        self.fingerprints = Fingerprints(self._read(".digests").get("files"))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """One run at a time; a second one waits, and then finds the stages that they share finished."""
        import filelock

        self._records.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self._records / ".lock")
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            log.info("waiting for another run in %s", self.path)
            lock.acquire()
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno != errno.ENOLCK:
                raise
            log.warning("the disk has no locks, so start no other run in %s meanwhile", self.path)
        try:
            remove_leftovers(self.path)
            remove_leftovers(self._records)
            yield
        finally:
            with suppress(OSError):  # it is only a cache
                self._write(".digests", {"files": self.fingerprints.known})
            lock.release()

    def _read(self, name: str) -> dict[str, Any]:
        path = self._records / f"{name}.json"
        try:
            return checked_header(json.loads(path.read_bytes()), path, "record", VERSION)
        except (OSError, ValueError):
            return {}

    def _write(self, name: str, record: dict[str, Any]) -> None:
        with new_file(self._records / f"{name}.json") as temporary:
            write_header(temporary, "record", VERSION, record)

    def is_current(self, out: Path, fingerprint: str) -> bool:
        """Whether the output is whole, and was made from these inputs and settings."""
        if self._read(out.name).get("fingerprint") != fingerprint or not out.exists():
            return False
        try:
            return out.is_file() or all(
                (out / name).exists() for name in json.loads((out / MANIFEST).read_bytes())["files"]
            )
        except (OSError, ValueError, KeyError):
            return False

    def notes(self, out: Path) -> dict[str, Any]:
        return self._read(out.name).get("notes", {})

    def claim(self, out: Path) -> None:
        """Mark an output as unfinished. A file that no record claims is someone else's."""
        if out.is_file() and not (self._records / f"{out.name}.json").exists():
            raise AsrkitError(
                "asrkit did not write this file, and will not replace it", out, cure="Use another --work."
            )
        self._write(out.name, {"fingerprint": None})
        self.fingerprints.forget(out)

    def record(self, out: Path, fingerprint: str, stage: Stage, notes: dict[str, Any]) -> None:
        """It also describes the stage, so that a report needs nothing but the work folder."""
        inputs = {key: [self._named(path) for path in paths] for key, paths in stage.inputs().items()}
        described = {"kind": kind_of(stage), "settings": changed_settings(stage), "inputs": inputs}
        record = {"fingerprint": fingerprint, "stage": described, "notes": notes}
        stored = self._read(out.name)
        if any(stored.get(key) != value for key, value in record.items()):
            self._write(out.name, record)

    def _named(self, path: Path) -> str:
        path, home = path.absolute(), self.path.absolute()
        return (path.relative_to(home) if path.is_relative_to(home) else path).as_posix()

    def publish(self, name: str, content: bytes | Path) -> None:
        """Write a file that sums up the run. If it would not change, it keeps its time stamp, for make."""
        out = self.path / name
        if out.is_file() and out.read_bytes() == (content.read_bytes() if isinstance(content, Path) else content):
            return
        self.claim(out)
        with new_file(out) as temporary:
            if isinstance(content, Path):
                shutil.copyfile(content, temporary)
            else:
                temporary.write_bytes(content)
