"""Features on disk: a data directory with a header, an index and a few large shards that are memory-mapped.

A shard holds every frame, dropped or not. With a VAD, a file beside each shard has its decisions, a byte a frame.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xxhash

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import FEATURE_INDEX, Utterance, read_corpus, write_corpus
from asrkit.formats.archive import damage_named, read_header, require, write_header
from asrkit.formats.text import read_bytes, read_keyed, write_lines
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend

HEADER = "features.json"
VERSION = 1
SHARD_BYTES = 1 << 28
# Statistics are summed chunk by chunk, so changing this changes the last digits of trained models.
CHUNK_FRAMES = 10_000
_VALUE = np.dtype("<f4")


class Entry(NamedTuple):
    """A line of the index. The digest of the frames and the VAD's decisions stands in for the shards in fingerprints.

    `frames` counts those that loading keeps. The line leaves out `dropped` if it is 0.
    """

    shard: int
    first: int
    frames: int
    digest: str
    dropped: int = 0

    @property
    def rows(self) -> slice:
        """The utterance's part of its shard."""
        return slice(self.first, self.first + self.frames + self.dropped)

    def line(self, key: str) -> str:
        return " ".join(map(str, (key, *(self if self.dropped else self[:-1]))))


def has_features(folder: Path) -> bool:
    return (folder / HEADER).is_file()


def write_features(
    folder: Path,
    frontend: Frontend,
    batches: Iterable[Batch],
    subsets: Mapping[str, Sequence[Utterance]] | None = None,
) -> dict[str, Entry]:
    """Write a data directory of features, and one inside it for each subset. The subsets share its shards."""
    entries: dict[str, Entry] = {}
    utterances: list[Utterance] = []
    problems: dict[str, str] = {}
    rows, dimension, vad = [0], 0, False
    for given in batches:
        batch = given.whole
        dimension, vad = batch.frames.shape[1], batch.speech is not None
        if rows[-1] * dimension * _VALUE.itemsize >= SHARD_BYTES:
            rows.append(0)
        with (folder / _shard_name(len(rows) - 1)).open("ab") as shard:
            shard.write(batch.frames.astype(_VALUE, copy=False).ravel().data)
        if batch.speech is not None:
            with _decisions_beside(folder / _shard_name(len(rows) - 1)).open("ab") as decisions:
                decisions.write(batch.speech.tobytes())
        for index, utterance in enumerate(batch.utterances):
            frames = batch.features(index)
            speech = None if batch.speech is None else batch.speech[batch.rows(index)]
            kept = int(speech.sum()) if frontend.drop_frames and speech is not None and speech.any() else len(frames)
            entries[utterance.id] = Entry(len(rows) - 1, rows[-1], kept, _digest(frames, speech), len(frames) - kept)
            rows[-1] += len(frames)
        utterances += batch.utterances
        problems.update(batch.problems)

    for name, members in {".": utterances, **(subsets or {})}.items():
        home, ids = folder / name, sorted(utterance.id for utterance in members)
        write_corpus(home, members)
        write_lines(home / FEATURE_INDEX, (entries[key].line(key) for key in ids))
        shards = [
            {"file": os.path.relpath(folder / _shard_name(n), home), "frames": size} for n, size in enumerate(rows)
        ]
        failed = {key: problems[key] for key in ids if key in problems}
        header = {"frontend": frontend.stored(), "dimension": dimension, "shards": shards, "problems": failed}
        write_header(home / HEADER, "features", VERSION, {**header, "vad": vad})
    return entries


def _digest(frames: np.ndarray, speech: np.ndarray | None) -> str:
    digest = xxhash.xxh3_64(frames.ravel().data)
    if speech is not None:
        digest.update(speech.tobytes())
    return digest.hexdigest()


def _shard_name(number: int) -> str:
    return f"features.{number}.f32"


def _decisions_beside(shard: Path) -> Path:
    return shard.with_suffix(".vad")


class StoredFeatures:
    """A FeatureSource that reads what `write_features` wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._token = folder, os.urandom(8)
        self.utterances: Sequence[Utterance] = read_corpus(folder)
        if not has_features(folder):
            raise AsrkitError(
                "this data directory has audio but no features",
                folder,
                cure=f"Run: asrkit featurize --data {folder} --out FEATURES, and use FEATURES here.",
            )
        header = read_header(folder / HEADER, "features", VERSION)
        with damage_named(folder / HEADER, "features"):
            self.frontend, self.dimension = Frontend.restore(header["frontend"]), int(header["dimension"])
            require(self.dimension > 0 and self.frontend.dimension in (None, self.dimension), "the dimension is wrong")
            self._shards = [(folder / shard["file"], int(shard["frames"])) for shard in header["shards"]]
            self._problems, self._vad = dict(header["problems"]), bool(header.get("vad"))
        self._check_shards()
        self.entries = self._read_index()
        self._checked: set[str] = set()  # so that only the first pass pays for it

    def __reduce__(self) -> tuple[object, ...]:
        """A cluster's worker reads the tables itself, once for each time that they were read here."""
        return _reopened, (self.folder, self._token)

    def _check_shards(self) -> None:
        sizes = {path: frames * self.dimension * _VALUE.itemsize for path, frames in self._shards}
        if self._vad:
            sizes |= {_decisions_beside(path): frames for path, frames in self._shards}
        for path, size in sizes.items():
            if not path.is_file():
                raise AsrkitError("this file of features is missing", path, cure="Run `asrkit featurize` again.")
            with damage_named(path, "features"):
                require(path.stat().st_size == size, "its size is wrong")

    def _read_index(self) -> Mapping[str, Entry]:
        index, sizes = self.folder / FEATURE_INDEX, tuple(frames for _, frames in self._shards)
        entries = _entries(index, hash(read_bytes(index)), sizes, self._vad)
        if absent := [utterance.id for utterance in self.utterances if utterance.id not in entries]:
            raise AsrkitError(
                f"there are no features for '{absent[0]}'",
                self.folder / FEATURE_INDEX,
                cure="Run `asrkit featurize` again.",
            )
        return entries

    def chunks(self, utterances: Sequence[Utterance] = ()) -> list[list[Utterance]]:
        chunks: list[list[Utterance]] = []
        frames = CHUNK_FRAMES
        for utterance in utterances or self.utterances:
            if frames >= CHUNK_FRAMES:
                chunks.append([])
                frames = 0
            chunks[-1].append(utterance)
            frames += self.entries[utterance.id].frames
        return chunks

    def load(self, chunk: Sequence[Utterance]) -> Batch:
        entries = [self.entries[utterance.id] for utterance in chunk]
        # The maps last only as long as this call, so a pass over a large corpus does not hold it all in memory.
        shards = {number: self._mapped(number) for number in {entry.shard for entry in entries}}
        features = [shards[entry.shard][entry.rows] for entry in entries]
        empty = [utterance.id for utterance, entry in zip(chunk, entries, strict=True) if not entry.frames]
        problems = {key: self._problems.get(key, "it has no frames") for key in empty}
        decisions = self._decisions(entries) if self._vad else None
        batch = Batch.of(chunk, features, problems, decisions)
        if unchecked := [index for index, utterance in enumerate(chunk) if utterance.id not in self._checked]:
            for index in unchecked:
                if _digest(features[index], decisions[index] if decisions else None) != entries[index].digest:
                    cause = f"the features of '{chunk[index].id}' are damaged: they do not match the index"
                    raise AsrkitError(cause, self._shards[entries[index].shard][0], cure="Make them again.")
            if batch.frames.size and not -1e15 < batch.frames.min() <= batch.frames.max() < 1e15:
                raise AsrkitError("some of the features are not numbers", self.folder, cure="Make them again.")
            self._checked.update(utterance.id for utterance in chunk)
        if self.frontend.drop_frames:
            batch = batch.dropping_non_speech()
        if batch.lengths.tolist() != [entry.frames for entry in entries]:
            raise AsrkitError(
                "the features are damaged: the VAD's decisions do not fit the index",
                self.folder,
                cure="Make them again.",
            )
        return batch

    def _mapped(self, number: int) -> np.ndarray:
        path, frames = self._shards[number]
        return _map(path, _VALUE, (frames, self.dimension))

    def _decisions(self, entries: list[Entry]) -> list[np.ndarray]:
        shards = {number: self._shards[number] for number in {entry.shard for entry in entries}}
        flags = {n: _map(_decisions_beside(path), np.dtype("u1"), (frames,)) for n, (path, frames) in shards.items()}
        return [flags[entry.shard][entry.rows] for entry in entries]


@lru_cache(maxsize=2)
def _entries(index: Path, content: int, shard_sizes: tuple[int, ...], vad: bool) -> Mapping[str, Entry]:
    """A stage's input is read for its fingerprint, and then again for its work."""
    entries, lines = {}, read_keyed(index)
    with damage_named(index, "features"):
        for key, (value, place) in lines.items():
            shard, first, frames, digest, *more = value.split()
            if len(more) > vad:
                raise ValueError(f"line {place.line} has too many fields")
            number, start, kept, dropped = int(shard), int(first), int(frames), int(more[0]) if more else 0
            if min(number, start, kept, dropped) < 0 or start + kept + dropped > shard_sizes[number]:
                raise ValueError(f"line {place.line} points outside the shards")
            entries[key] = Entry(number, start, kept, digest, dropped)
    return entries


@lru_cache(maxsize=2)
def _reopened(folder: Path, token: bytes) -> StoredFeatures:
    return StoredFeatures(folder)


def _map(path: Path, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(np.memmap(path, dtype, "r", shape=shape)) if shape[0] else np.empty(shape, dtype)
