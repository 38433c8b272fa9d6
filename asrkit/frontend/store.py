"""Features on disk: a data directory with a header, an index and a few large shards that are memory-mapped."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import FEATURE_INDEX, Utterance, read_corpus, write_corpus
from asrkit.formats.archive import damage_named, read_header, require, write_header
from asrkit.formats.text import read_keyed, write_lines
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend

HEADER = "features.json"
VERSION = 1
SHARD_BYTES = 1 << 28
# Statistics are summed chunk by chunk, so changing this changes the last digits of trained models.
CHUNK_FRAMES = 10_000
_VALUE = np.dtype("<f4")


class Entry(NamedTuple):
    """A line of the index. The digest of the frames stands in for the shards in fingerprints."""

    shard: int
    first: int
    frames: int
    digest: str


def has_features(folder: Path) -> bool:
    return (folder / HEADER).is_file()


def write_features(
    folder: Path,
    frontend: Frontend,
    batches: Iterable[Batch],
    subsets: Mapping[str, Sequence[Utterance]] | None = None,
) -> dict[str, Entry]:
    """Write a data directory of features, and one inside it for each subset. The subsets share its shards."""
    import xxhash

    entries: dict[str, Entry] = {}
    utterances: list[Utterance] = []
    problems: dict[str, str] = {}
    rows, dimension = [0], 0
    for batch in batches:
        dimension = batch.frames.shape[1]
        if rows[-1] * dimension * _VALUE.itemsize >= SHARD_BYTES:
            rows.append(0)
        with (folder / _shard_name(len(rows) - 1)).open("ab") as shard:
            shard.write(batch.frames.astype(_VALUE, copy=False).ravel().data)
        for index, utterance in enumerate(batch.utterances):
            frames = batch.features(index)
            entries[utterance.id] = Entry(
                len(rows) - 1, rows[-1], len(frames), xxhash.xxh3_64_hexdigest(frames.ravel().data)
            )
            rows[-1] += len(frames)
        utterances += batch.utterances
        problems.update(batch.problems)

    for name, members in {".": utterances, **(subsets or {})}.items():
        home, ids = folder / name, sorted(utterance.id for utterance in members)
        write_corpus(home, members)
        write_lines(home / FEATURE_INDEX, (" ".join(map(str, (key, *entries[key]))) for key in ids))
        shards = [
            {"file": os.path.relpath(folder / _shard_name(n), home), "frames": size} for n, size in enumerate(rows)
        ]
        failed = {key: problems[key] for key in ids if key in problems}
        header = {"frontend": frontend.stored(), "dimension": dimension, "shards": shards, "problems": failed}
        write_header(home / HEADER, "features", VERSION, header)
    return entries


def _shard_name(number: int) -> str:
    return f"features.{number}.f32"


class StoredFeatures:
    """A FeatureSource that reads what `write_features` wrote."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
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
            self._problems = dict(header["problems"])
        self._check_shards()
        self.entries = self._read_index()

    def _check_shards(self) -> None:
        for path, frames in self._shards:
            if not path.is_file():
                raise AsrkitError("this shard of features is missing", path, cure="Run `asrkit featurize` again.")
            with damage_named(path, "features"):
                require(path.stat().st_size == frames * self.dimension * _VALUE.itemsize, "its size is wrong")

    def _read_index(self) -> dict[str, Entry]:
        entries = {}
        lines = read_keyed(self.folder / FEATURE_INDEX)
        with damage_named(self.folder / FEATURE_INDEX, "features"):
            for key, (value, place) in lines.items():
                shard, first, frames, digest = value.split()
                entries[key] = entry = Entry(int(shard), int(first), int(frames), digest)
                if min(entry[:3]) < 0 or entry.first + entry.frames > self._shards[entry.shard][1]:
                    raise ValueError(f"line {place.line} points outside the shards")
        if absent := [utterance.id for utterance in self.utterances if utterance.id not in entries]:
            raise AsrkitError(
                f"there are no features for '{absent[0]}'",
                self.folder / FEATURE_INDEX,
                cure="Run `asrkit featurize` again.",
            )
        return entries

    def chunks(self) -> list[list[Utterance]]:
        chunks: list[list[Utterance]] = []
        frames = CHUNK_FRAMES
        for utterance in self.utterances:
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
        features = [shards[entry.shard][entry.first : entry.first + entry.frames] for entry in entries]
        empty = [utterance.id for utterance, entry in zip(chunk, entries, strict=True) if not entry.frames]
        batch = Batch.of(chunk, features, {key: self._problems.get(key, "it has no frames") for key in empty})
        if batch.frames.size and not -1e15 < batch.frames.min() <= batch.frames.max() < 1e15:
            raise AsrkitError("the features are damaged: some are not numbers", self.folder, cure="Make them again.")
        return batch

    def _mapped(self, number: int) -> np.ndarray:
        path, frames = self._shards[number]
        if not frames:
            return np.empty((0, self.dimension), _VALUE)
        return np.asarray(np.memmap(path, _VALUE, "r", shape=(frames, self.dimension)))
