"""A digest of a stage's settings and of the content of its inputs. A stage reruns exactly when it changes."""

import dataclasses
import json
import os
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import xxhash

from asrkit.base.outputs import MANIFEST
from asrkit.corpus.data import FEATURE_INDEX, is_data_directory, read_corpus, subsets
from asrkit.formats.audio import SUFFIXES
from asrkit.frontend.store import StoredFeatures, has_features
from asrkit.pipeline.stage import Reading, Stage, path_fields

# A file that changed this recently could change again without its time stamps showing it.
_SETTLING_NS = 2_000_000_000


def digest(value: Any) -> str:
    """Of settings, or of anything that JSON can hold."""
    return xxhash.xxh3_128_hexdigest(json.dumps(value, sort_keys=True, default=_plain).encode())


def _plain(value: Any) -> Any:
    return _changed_fields(value) if dataclasses.is_dataclass(value) else str(value)


def _changed_fields(settings: Any) -> dict[str, Any]:
    """Defaults are left out, so that a release that adds a setting reruns nothing."""
    values = {field.name: (getattr(settings, field.name), field.default) for field in dataclasses.fields(settings)}
    return {name: value for name, (value, default) in values.items() if value != default and value != {}}


def changed_settings(stage: Stage) -> dict[str, Any]:
    """Those that are not inputs and differ from their defaults, as JSON holds them: infinity as text."""
    paths = path_fields(type(stage))
    changed = {name: value for name, value in _changed_fields(stage).items() if name not in paths}
    return json.loads(json.dumps(changed, default=_plain), parse_constant=str)


class Fingerprints:
    """`known` remembers each file's digest under its size and times, and may be kept between runs.

    With `only`, the signals of other utterances are left out, so that a shard need not read the whole corpus.
    """

    def __init__(self, known: dict[str, list[Any]] | None = None, only: Collection[str] | None = None) -> None:
        self.known, self.only = {} if known is None else known, only
        self._inputs: dict[tuple[Path, Reading], Any] = {}

    def forget(self, out: Path) -> None:
        """A folder is digested once, however many stages read it, unless it is about to be written."""
        self._inputs = {key: value for key, value in self._inputs.items() if not key[0].is_relative_to(out)}

    def of(self, stage: Stage) -> str:
        inputs = {
            name: [
                self._source(path, stage.copies_audio)
                if name in stage.sources
                else self.content(path, stage.reads.get(name, "all"))
                for path in paths
            ]
            for name, paths in stage.inputs().items()
        }
        return digest([type(stage).__name__, changed_settings(stage), inputs])

    def content(self, path: Path, reading: Reading = "all") -> Any:
        """Stands for a file or a folder."""
        if not path.is_dir():
            # Transcripts named `text` bring the speakers and tags beside them.
            tables = sorted(path.parent.glob("???2*")) if (reading, path.name) == ("labels", "text") else []
            return {file.name: self._file(file) for file in (path, *tables)} if tables else self._file(path)
        if (path, reading) not in self._inputs:
            self._inputs[path, reading] = self._folder(path, reading)
        return self._inputs[path, reading]

    def _folder(self, path: Path, reading: Reading) -> Any:
        if not is_data_directory(path):
            return {str(file.relative_to(path)): self._file(file) for file in _walk(path)}
        return {str(folder.relative_to(path)): self._data(folder, reading) for folder in (path, *subsets(path))}

    def _data(self, folder: Path, reading: Reading) -> str:
        """What a data directory means, whatever the order of its lines and whatever else lies in it."""
        stored = StoredFeatures(folder) if has_features(folder) and reading != "labels" else None
        utterances = stored.utterances if stored else read_corpus(folder)
        heard = [u for u in utterances if reading != "labels" and (self.only is None or u.id in self.only)]
        if stored:
            signals: list[Any] = [stored.entries[utterance.id].digest for utterance in heard]
        else:
            files = {audio: self._file(audio or folder / FEATURE_INDEX) for audio in {u.audio for u in heard}}
            signals = [(files[utterance.audio], utterance.span) for utterance in heard]
        labels = [(u.id, None if reading == "signals" else u.words, u.speaker, u.tags) for u in utterances]
        return digest([stored and stored.frontend, signals, labels])

    def _source(self, path: Path, copied: bool) -> Any:
        """Of audio that is only referred to, the names count and the content does not."""
        files = list(_walk(path)) if path.is_dir() else [path]
        skipped = () if copied else SUFFIXES
        return {str(file.absolute()): file.suffix.lower() in skipped or self._file(file) for file in files}

    def _file(self, path: Path) -> str | None:
        """None for what is not a readable file: the stage will report it."""
        try:
            status = path.stat()
            if not path.is_file():
                return None
            key, seen = str(path.absolute()), [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
            if key in self.known and self.known[key][1:] == seen:
                return self.known[key][0]
            state = xxhash.xxh3_128()
            with path.open("rb", buffering=0) as file:
                while block := file.read(1 << 18):
                    state.update(block)
        except OSError:
            return None
        if time.time_ns() - status.st_ctime_ns > _SETTLING_NS:
            self.known[key] = [state.hexdigest(), *seen]
        return state.hexdigest()


def _walk(folder: Path) -> Iterator[Path]:
    """The visible files at any depth, but for asrkit's own outputs inside the folder."""
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [
            name
            for name in folders
            if name[0] != "." and not any(Path(parent, name, mark).exists() for mark in (MANIFEST, ".asrkit"))
        ]
        yield from (Path(parent, name) for name in names if name[0] != ".")
