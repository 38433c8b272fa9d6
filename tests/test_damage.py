"""A stored file with any one part changed is refused by name, or else works. Its numbers never crash a kernel.

`make asan` runs these where a stray read would be seen.
"""

import copy
import json
import os
import shutil

import numpy as np
import pytest

from asrkit.acoustic.model import Model, Search
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.formats.archive import read_archive, write_archive
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.words import word_loop
from asrkit.search.decoder import Decoder
from asrkit.training.schedule import Schedule, Step
from asrkit.training.trainer import Trainer

from helpers import asrkit, refusal, store

SHARE = float(os.environ.get("ASRKIT_DAMAGE_SHARE", "0.15"))  # of the changes that are tried


def changed_arrays(array):
    yield from (
        (array[:-1], array[:0], np.concatenate([array, array[-1:]]), array[None]) if array.ndim else [array[None]]
    )
    yield array.astype(float) if array.dtype.kind == "i" else array.clip(-9, 9).astype(int)
    yield array.astype("U3")
    if array.ndim > 1:
        yield from (array[..., :-1], np.concatenate([array, array], axis=-1), array.ravel())
    if array.size and array.dtype.kind in "if":
        values = [-1, 0, array.max() + 1, 2**31 - 1, -(2**31)] if array.dtype.kind == "i" else [np.nan, -1, 0, np.inf]
        for value in values:
            for place in {0, array.size // 2, array.size - 1}:
                changed = array.copy()
                changed.flat[place] = value
                yield changed


def changed_values(value):
    """Copies of a JSON value with one thing wrong."""
    yield from (None, "odd", [])
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield from (-1, 0, value + 1, 2**31, 0.5)
    elif isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            without = copy.copy(value)
            del without[key]
            yield without
            for inner in changed_values(value[key]):
                changed = copy.copy(value)
                changed[key] = inner
                yield changed


def changed_models(header, arrays, parts):
    for name in (name for name in arrays if name.startswith(parts)):
        yield f"without {name}", header, {key: array for key, array in arrays.items() if key != name}
        for number, array in enumerate(changed_arrays(arrays[name])):
            yield f"{name} {number}", header, {**arrays, name: array}
    for key in (key for key in header if key in parts):
        for number, value in enumerate(changed_values(header[key])):
            yield f"{key} {number}: {json.dumps(value)[:300]}", {**header, key: value}, arrays


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("tuned", ("frontend", "lexicon", "topology", "tying", "density", "language", "tuned", "occupancy", "history")),
        ("lossy", ("gaps",)),
        *((name, ("density",)) for name in ("scenes", "biased", "product", "both", "states")),
    ],
)
def test_a_changed_model_is_refused_or_works(every_stage, tmp_path, name, parts):
    source, path = StoredFeatures(every_stage / "feats/dev"), tmp_path / "changed.npz"
    source.utterances = source.utterances[:1]
    batch, random, refused, crashes = source.load(source.utterances), np.random.default_rng(0), 0, []
    for change, header, arrays in changed_models(*read_archive(every_stage / f"{name}.npz", "model", 1), parts):
        if random.random() > SHARE:
            continue
        write_archive(path, "model", 1, header, arrays)
        try:
            model = Model.load(path)
        except AsrkitError as error:
            assert str(path) in str(error), change
            refused += 1
            continue
        try:
            model.require_features(source, path)
            words = model.language or word_loop(list(model.lexicon.entries))
            Decoder(model, model.compile(words), model.tuned.get(words.kind, Search())).transcribe(batch, states=True)
            Trainer(source, Schedule(steps=(Step(passes=1),)), 1, Failures()).train(model)
        except AsrkitError:
            pass
        except Exception as error:
            crashes.append(f"{change}: {error!r}")
    assert refused and not crashes, "\n".join(crashes)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("features.0.f32", lambda data: data[:-4], "features.0.f32: the features file is damaged or cut off"),
        ("features.0.f32", lambda data: data[:400] + b"\x01" + data[401:], "features.0.f32: the features of"),
        ("features.0.vad", lambda data: data[:-1], "features.0.vad: the features file is damaged or cut off"),
        ("features.0.vad", lambda data: b"\x07" + data[1:], "features.0.f32: the features of"),
        ("features.json", lambda data: data[:90], "features.json: the features file is damaged or cut off"),
        ("features.json", lambda data: data.replace(b'"version": 1', b'"version": 2'), "format version 2"),
        ("features.index", lambda data: data.replace(b" 0 0 ", b" 0 999999 "), "features.index: the features file"),
        ("features.index", lambda data: data.replace(b" 0 0 ", b" 7 0 "), "features.index: the features file"),
        ("features.index", lambda data: data.replace(b" 0 0 ", b" 0 1 "), "features.0.f32: the features of"),
        ("features.index", lambda data: data[: data.rindex(b"\n", 0, -1) + 1], "features.index: there are no features"),
    ],
)
def test_damaged_features_are_refused_by_name(every_stage, tmp_path, name, change, message):
    features = shutil.copytree(every_stage / "advanced", tmp_path / "feats")
    command = ["init", "--data", features, "--out", tmp_path / "flat.npz"]
    asrkit(*command)
    (features / name).write_bytes(change((features / name).read_bytes()))
    assert message in refusal(*command)


def test_features_that_are_not_numbers_are_refused(tmp_path):
    features = store(tmp_path / "feats", [np.full((50, 2), np.nan, np.float32)], [["one"]])
    assert "not numbers" in refusal("init", "--data", features, "--out", tmp_path / "flat.npz")
