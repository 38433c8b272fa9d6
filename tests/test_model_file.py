import json

import numpy as np
import pytest

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError


def test_a_model_survives_saving_and_numpy_reads_it_without_pickle(tones, tmp_path):
    with np.load(tones / "model.npz", allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
    assert (header["format"], header["version"], header["frontend"]["sample_rate"]) == ("asrkit-model", 1, 8000)
    Model.load(tones / "model.npz").save(tmp_path / "m.npz", header["fingerprint"])
    assert (tmp_path / "m.npz").read_bytes() == (tones / "model.npz").read_bytes()


def test_damaged_bytes_are_refused_or_harmless(tones, tmp_path):
    whole, random, refused = (tones / "model.npz").read_bytes(), np.random.default_rng(0), 0
    means = Model.load(tones / "model.npz").density.means
    for trial in range(200):
        at = random.integers(len(whole))
        (tmp_path / "m.npz").write_bytes(whole[:at] + (bytes([whole[at] ^ 0x55]) + whole[at + 1 :]) * (trial % 4 > 0))
        try:
            assert np.array_equal(Model.load(tmp_path / "m.npz").density.means, means)
        except AsrkitError as error:
            refused += "m.npz: " in str(error)
    assert refused > 180


def with_header(**changes):
    return lambda array: np.frombuffer(json.dumps({**json.loads(array.tobytes()), **changes}).encode(), np.uint8)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("header", with_header(version=2), "format version 2"),
        ("header", with_header(format="other"), "not an asrkit model"),
        ("header", with_header(density={"kind": "future"}), "kind 'future'"),
        ("header", with_header(frontend={"filters": "many"}), "damaged"),
        ("tying.roots", lambda roots: roots - 99, "tied states are out of range"),
        ("topology.matrix", lambda matrix: matrix + 1, "matrices are out of range"),
        ("topology.probabilities", lambda values: values * 2, "sum to 1"),
        ("density.first", lambda first: first * 2, "sizes do not fit"),
        ("density.variances", lambda values: -values, "variance or weight is zero"),
        ("density.means", lambda values: values * np.nan, "not a number"),
    ],
)
def test_wrong_content_is_refused(tones, tmp_path, name, change, message):
    with np.load(tones / "model.npz") as arrays:
        np.savez(tmp_path / "m.npz", **{**arrays, name: change(arrays[name])})
    with pytest.raises(AsrkitError, match=message):
        Model.load(tmp_path / "m.npz")
