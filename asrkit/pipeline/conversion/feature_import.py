"""Feature sets from any source, one utterance at a time."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.corpus.data import Utterance, as_id, find_audio, read_labels
from asrkit.corpus.references import read_labelled
from asrkit.formats import kaldi
from asrkit.formats.archive import damage_named
from asrkit.formats.htk_features import Features, Kind, read_features
from asrkit.formats.htk_lists import read_script
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures
from asrkit.kernels.filterbank import with_deltas
from asrkit.pipeline.conversion.frontends import TICKS_PER_MS, Analysis, completed, htk_kind, kind_fields
from asrkit.pipeline.conversion.sources import Source

log = logging.getLogger(__name__)


class Item(NamedTuple):
    """An utterance's frames, with as much as their file says of them. The period is in units of 100 ns."""

    utterance: Utterance
    frames: np.ndarray
    place: Place
    kind: Kind | None = None
    period: int | None = None


def located(written: str, script: Path, place: Place) -> Path:
    """HTK and Kaldi read a script's paths from where they are run, which is usually here or some way above it."""
    home = script.resolve().parent
    if not (path := find_audio(written, [Path.cwd(), home, *home.parents[:3]])).is_file():
        raise AsrkitError(f"there is no file '{written}'", place)
    return path


def read_items(sources: Sequence[Source]) -> Iterator[Item]:
    """Each id comes once, and all the frames are numbers, of one length and one kind."""
    places: dict[str, Place] = {}
    first: Item | None = None
    for item in (item for source in sources for item in _READERS[source.kind](source.path)):
        name = item.utterance.id
        if name in places:
            raise AsrkitError(f"the id '{name}' is also that of {places[name]}", item.place, cure="Rename one of them.")
        places[name] = item.place
        if not (np.abs(item.frames) < 1e15).all():
            raise AsrkitError(f"some features of '{name}' are not numbers", item.place)
        if not item.frames.size:
            log.warning("%s: '%s' has no frames, and is left out", item.place, name)
            continue
        first = first or item
        if _shape(item) != _shape(first):
            raise AsrkitError(f"'{name}' has {_shape(item)}, and '{first.utterance.id}' {_shape(first)}", item.place)
        yield item
    if first is None:
        raise AsrkitError("there are no frames to convert", sources[0].path)


def _shape(item: Item) -> str:
    described = f" of {item.kind} every {item.period / TICKS_PER_MS:g} ms" if item.period else ""
    return counted(item.frames.shape[1], "value") + described


def _htk_item(name: str, features: Features, place: Place) -> Item:
    return Item(Utterance(name), features.frames, place, features.kind, features.period)


def _htk_file(path: Path) -> Iterator[Item]:
    yield _htk_item(as_id(path.stem), read_features(path), Place(path))


def _htk_script(path: Path) -> Iterator[Item]:
    read = lru_cache(1)(read_features)  # the segments of a file usually come together
    for name, file, span, place in read_script(path):
        features = read(located(file, path, place))
        if span:
            if span.stop > len(features.frames):
                raise AsrkitError(f"the file's last frame is {len(features.frames) - 1}, not {span[-1]}", place)
            features = features._replace(frames=features.frames[span.start : span.stop])
        yield _htk_item(name, features, place)


def _array(path: Path) -> Iterator[Item]:
    with damage_named(path, "NumPy"):
        frames = np.load(path, allow_pickle=False)
    if frames.ndim != 2 or frames.dtype.kind not in "fiu":
        raise AsrkitError(f"expected a row of numbers for each frame, not {frames.dtype} of shape {frames.shape}", path)
    with np.errstate(over="ignore"):
        frames = frames.astype(np.float32)
    yield Item(Utterance(as_id(path.stem)), frames, Place(path))


def _kaldi_archive(path: Path) -> Iterator[Item]:
    return (Item(Utterance(key), frames, Place(path)) for key, _, frames in kaldi.read_archive(path))


def _kaldi_script(path: Path) -> Iterator[Item]:
    for key, location in kaldi.read_script(path).items():
        frames = kaldi.read_located(located(location.file, path, location.place), location)
        yield Item(Utterance(key), frames, location.place)


def _kaldi_data(folder: Path) -> Iterator[Item]:
    if (folder / "cmvn.scp").is_file():
        log.warning("%s is not applied: the features are converted as they are stored", folder / "cmvn.scp")
    labels = read_labels(folder, kaldi.read_script(folder / "feats.scp"))
    for item in _kaldi_script(folder / "feats.scp"):
        speaker, tags = labels[item.utterance.id]
        yield item._replace(utterance=replace(item.utterance, speaker=speaker, tags=tags))


def _stored(folder: Path) -> Iterator[Item]:
    source = StoredFeatures(folder)
    kind, period = htk_kind(source.frontend), round(source.frontend.shift_ms * TICKS_PER_MS)
    if dropped := sum(source.entries[utterance.id].dropped for utterance in source.utterances):
        log.warning("%s: %d frames of non-speech are left out, so times no longer match the audio", folder, dropped)
    for batch in map(source.load, source.chunks()):
        for index, utterance in enumerate(batch.utterances):
            yield Item(utterance, batch.features(index), Place(folder), kind, period)


_READERS = {
    "htk": _htk_file,
    "script": _htk_script,
    "npy": _array,
    "ark": _kaldi_archive,
    "kaldi script": _kaldi_script,
    "kaldi data": _kaldi_data,
    "features": _stored,
}
FEATURE_KINDS = tuple(_READERS)


def through(analysis: Analysis, item: Item) -> Item:
    """The item as the front end would make it. Like HTK's tools, this adds the deltas and zero means that it lacks."""
    frontend, frames = analysis.frontend, item.frames
    period = round(frontend.shift_ms * TICKS_PER_MS)
    if item.period and abs(item.period / period - 1) > 0.01:
        raise AsrkitError(
            f"the frames are {item.period / TICKS_PER_MS:g} ms apart, not {frontend.shift_ms:g}", item.place
        )
    if frontend.kind == "external":
        return item._replace(period=period)
    if item.kind and item.kind.base != "USER" and item.kind != htk_kind(frontend):
        stored = replace(frontend, **kind_fields(item.kind, item.place))
        if completed(stored, htk_kind(frontend)) is None:
            raise AsrkitError(f"these are {item.kind}, and the front end makes {htk_kind(frontend)}", item.place)
        if frames.shape[1] == stored.dimension:
            frames = _finished(frames[:, : frontend.spectral_size + frontend.energy].copy(), frontend)
    if frames.shape[1] != frontend.dimension:
        raise AsrkitError(f"a frame has {frames.shape[1]} values, and the front end's {frontend.dimension}", item.place)
    return item._replace(frames=frames, kind=htk_kind(frontend), period=period)


def _finished(statics: np.ndarray, frontend: Frontend) -> np.ndarray:
    if frontend.normalize == "mean":
        statics[:, : frontend.spectral_size] -= statics[:, : frontend.spectral_size].mean(axis=0, dtype=np.float64)
    return with_deltas(statics, [frontend.delta_window, *[frontend.acceleration_window] * 2][: frontend.deltas])


class Transcripts:
    """Words to be joined to utterances by their ids."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths, self.without = paths, list[str]()
        self.unused = {name: labels for path in paths for name, (labels, _) in read_labelled(path).items()}
        self.total = len(self.unused)

    def add_to(self, utterance: Utterance) -> Utterance:
        if (labels := self.unused.pop(utterance.id, None)) is None:
            self.without.append(utterance.id)
            return utterance
        return replace(utterance, words=tuple(label.name for label in labels))

    def report(self) -> None:
        """Name what was left over on either side."""
        if self.paths and len(self.unused) == self.total:
            raise AsrkitError(
                f"the transcripts ({listed(self.unused, 3)}) and the files ({listed(self.without, 3)}) share no id",
                self.paths[0],
            )
        if self.paths and self.without:
            log.warning("no transcript for %s: %s", counted(len(self.without), "utterance"), listed(self.without))
        if self.unused:
            log.warning(
                "%s of other utterances left out: %s", counted(len(self.unused), "transcript"), listed(self.unused)
            )
