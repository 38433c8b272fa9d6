import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import read_corpus
from asrkit.formats import kaldi
from asrkit.formats.htk_features import Features, Kind, feature_bytes, read_features
from asrkit.frontend.store import StoredFeatures

from helpers import asrkit, refusal, store, write

FRAMES = arrays(np.float32, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e6, 1e6, width=32))
KINDS = st.builds(Kind, st.sampled_from(["MFCC", "FBANK", "PLP", "USER"]), st.frozensets(st.sampled_from("0ENDATZ")))
RAMP = np.arange(30, dtype=np.float32).reshape(10, 3)


def htk_file(path, frames=RAMP, kind="USER", period=100_000, compress=False):
    path.write_bytes(feature_bytes(Features(frames, Kind.parse(kind), period), compress))
    return path


def frames_in(folder):
    source = StoredFeatures(folder)
    batch = source.load(source.utterances)
    return {utterance.id: batch.features(index) for index, utterance in enumerate(batch.utterances)}


@pytest.fixture
def library():
    return pytest.importorskip("kaldi_native_io")


@given(FRAMES, KINDS, st.integers(1, 10**7), st.booleans())
def test_an_htk_file_reads_back(tmp_path_factory, frames, kind, period, compress):
    found = read_features(htk_file(tmp_path_factory.mktemp("htk") / "a", frames, str(kind), period, compress))
    assert (found.kind, found.period, found.frames.shape) == (kind, period, frames.shape)
    allowed = np.ptp(frames, axis=0) / 60_000 + np.abs(frames).max(axis=0) * 1e-6 + 1e-20 if compress else 0
    assert (np.abs(found.frames - frames) <= allowed).all()


def test_a_little_endian_file_is_recognised(tmp_path):
    (tmp_path / "a").write_bytes(struct.pack("<iiHH", 10, 100_000, 12, 9) + RAMP.astype("<f4").tobytes())
    asrkit("convert", tmp_path / "a", tmp_path / "a.npy")
    assert np.array_equal(np.load(tmp_path / "a.npy"), RAMP)


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda data: data[:-9], "cut off"), (lambda data: data[:50] + b"\x55" + data[51:], "checksum is wrong")],
)
def test_a_damaged_file_is_refused_and_leaves_nothing(tmp_path, damage, message):
    path = htk_file(tmp_path / "a.mfc", compress=True)
    path.write_bytes(damage(path.read_bytes()))
    assert message in refusal("convert", path, tmp_path / "out")
    assert list(tmp_path.iterdir()) == [path]


def test_files_that_do_not_fit_each_other_are_refused(tmp_path):
    first = htk_file(tmp_path / "a.mfc")
    for other, message in [
        (htk_file(tmp_path / "b.mfc", RAMP[:, :2]), "'b' has 2 values"),
        (htk_file(tmp_path / "c.mfc", kind="PLP"), "'c' has 3 values of PLP"),
        (htk_file(tmp_path / "d.mfc", RAMP * np.nan), "not numbers"),
        (htk_file(tmp_path / "e.mfc", kind="WAVEFORM"), "WAVEFORM"),
        (htk_file(tmp_path / "a.htk"), "the id 'a' is also"),
    ]:
        assert message in refusal("convert", first, other, tmp_path / "out")


def test_a_script_with_segments_and_an_mlf_become_a_data_directory(tmp_path):
    htk_file(tmp_path / "long one.plp", kind="PLP", period=125_000)
    script = write(tmp_path / "train.scp", 'long one.plp\n"part.plp=long one.plp[2,4]"\n')
    words = write(tmp_path / "words.mlf", '#!MLF!#\n"*/part.lab"\nyes\n.\n"*/other.lab"\nno\n.\n')
    result = asrkit("convert", script, words, tmp_path / "feats")
    assert "no transcript for 1 utterance: long_one" in result.stderr and "left out: other" in result.stderr
    source = StoredFeatures(tmp_path / "feats")
    assert (source.frontend.kind, source.frontend.shift_ms) == ("external", 12.5)
    assert [utterance.words for utterance in source.utterances] == [None, ("yes",)]
    assert np.array_equal(frames_in(tmp_path / "feats")["part"], RAMP[2:5])
    for line, message in {"a=long one.plp[2,10]": "last frame is 9", "b.plp": "there is no file 'b.plp'"}.items():
        error = refusal("convert", write(script, line), tmp_path / "bad")
        assert f"{script}:1: " in error and message in error


def test_a_script_of_audio_becomes_a_data_directory_of_audio(tmp_path, tones):
    audio = tones / "audio/s0/s0-0.wav"
    asrkit("convert", write(tmp_path / "codetr.scp", f"{audio} mfc/s0-0.mfc\n"), tmp_path / "data")
    assert [(u.id, u.audio) for u in read_corpus(tmp_path / "data")] == [("s0-0", audio)]


@pytest.mark.parametrize(("dest", "back"), [("out", "out/files.scp"), ("list.scp", "list.scp")])
def test_features_go_to_htk_and_back(tmp_path, tones, dest, back):
    asrkit("convert", tones / "feats/test", tmp_path / dest)
    asrkit("convert", tones / "feats/test", tmp_path / "config")
    words = next(tmp_path.glob("*/words.mlf"))
    asrkit("convert", tmp_path / back, words, tmp_path / "back", "--frontend", tmp_path / "config")
    before, after = StoredFeatures(tones / "feats/test"), StoredFeatures(tmp_path / "back")
    assert after.frontend == before.frontend
    assert [u.words for u in after.utterances] == [u.words for u in before.utterances]
    np.testing.assert_equal(frames_in(tmp_path / "back"), frames_in(tones / "feats/test"))


def test_features_must_be_those_of_the_front_end(tmp_path):
    path = htk_file(tmp_path / "a.mfc", kind="MFCC_E")
    for kind, message in {"MFCC_0": "these are MFCC_E", "MFCC_E": "a frame has 3 values"}.items():
        config = write(tmp_path / "config", f"TARGETKIND = {kind}\nTARGETRATE = 100000\n")
        assert message in refusal("convert", path, tmp_path / "out", "--frontend", config)


def test_inputs_and_other_peoples_files_are_never_replaced(tmp_path, library):
    feats = store(tmp_path / "feats", [RAMP, RAMP + 1])
    assert "would replace an input" in refusal("convert", feats, feats)
    theirs = [write(tmp_path / "feats.scp", "mine\n"), write(tmp_path / "out/files.scp", "mine\n")]
    assert "feats.scp" in refusal("convert", feats, tmp_path / "feats.ark")
    assert "files.scp" in refusal("convert", feats, tmp_path / "out")
    assert [path.read_text() for path in theirs] == ["mine\n"] * 2 and not (tmp_path / "feats.ark").exists()
    files = [htk_file(tmp_path / f"{name}.mfc") for name in "abc"]
    assert "looks like one more input" in refusal("convert", *files)


def test_an_id_cannot_lead_out_of_the_folder(tmp_path):
    archive = write(tmp_path / "a.ark", "../up [\n 1 2 ]\n")
    assert "cannot name a file" in refusal("convert", archive, tmp_path / "out", "--to", "htk")
    assert list(tmp_path.iterdir()) == [archive]


@given(st.lists(FRAMES, min_size=1, max_size=3))
def test_an_archive_reads_back(tmp_path_factory, matrices):
    pytest.importorskip("kaldi_native_io")
    path, written = tmp_path_factory.mktemp("ark") / "a", {f"é{n}": matrix for n, matrix in enumerate(matrices)}
    kaldi.write_archive(path, written.items())
    np.testing.assert_equal({key: matrix for key, _, matrix in kaldi.read_archive(path)}, written)


@pytest.mark.parametrize("form", ["float", "double", "text", "kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
def test_every_form_that_kaldi_writes_is_read_and_none_that_is_cut_off(tmp_path, library, form):
    target = f"ark,scp{',t' * (form == 'text')}:{tmp_path}/a.ark,{tmp_path}/a.scp"
    method = [getattr(library.CompressionMethod, form)] if form[0] == "k" else []
    plain = library.DoubleMatrixWriter if form == "double" else library.FloatMatrixWriter
    with (library.CompressedMatrixWriter if method else plain)(target) as writer:
        for key in "ab":
            writer.write(key, RAMP.astype(float if form == "double" else np.float32), *method)
    for source in ("a.ark", "a.scp"):
        asrkit("convert", tmp_path / source, tmp_path / "out")
        found = frames_in(tmp_path / "out")
        assert list(found) == ["a", "b"] and np.allclose(found["b"], RAMP, atol=0.2 if method else 0)
    data = (tmp_path / "a.ark").read_bytes()
    for size in range(1, len(data) // 2 - 1):
        (tmp_path / "cut").write_bytes(data[:size])
        with pytest.raises(AsrkitError, match="cut off"):
            list(kaldi.read_archive(tmp_path / "cut"))


def test_a_kaldi_data_directory_goes_out_and_comes_back(tmp_path, tones, library):
    asrkit("convert", tones / "feats/test", tmp_path / "kaldi", "--to", "ark")
    with library.SequentialFloatMatrixReader(f"scp:{tmp_path}/kaldi/feats.scp") as reader:
        np.testing.assert_equal({key: value.copy() for key, value in reader}, frames_in(tones / "feats/test"))
    asrkit("convert", tmp_path / "kaldi", tmp_path / "back")
    before, after = (
        [(u.id, u.words, u.speaker) for u in read_corpus(f)] for f in (tones / "feats/test", tmp_path / "back")
    )
    assert after == before


def test_a_kaldi_script_may_give_ranges(tmp_path, library):
    offset = kaldi.write_archive(tmp_path / "a.ark", [("a", RAMP)])["a"]
    asrkit("convert", write(tmp_path / "a.scp", f"b a.ark:{offset}[2:4,1:2]\n"), tmp_path / "b.npy")
    assert np.array_equal(np.load(tmp_path / "b.npy"), RAMP[2:5, 1:])
    assert "outside" in refusal("convert", write(tmp_path / "a.scp", f"b a.ark:{offset}[2:40]\n"), tmp_path / "b.npy")


def test_no_name_is_run_as_a_command(tmp_path, monkeypatch, library):
    monkeypatch.chdir(tmp_path)
    assert "does not run commands" in refusal("convert", write(tmp_path / "a.scp", "a touch ran |\n"), "out")
    asrkit("convert", htk_file(tmp_path / "a.mfc"), "|touch ran;.ark")
    (tmp_path / "|touch ran;.ark").rename("touch ran |")
    asrkit("convert", "touch ran |", "out")
    assert np.array_equal(frames_in(tmp_path / "out")["a"], RAMP) and not (tmp_path / "ran").exists()


def test_without_the_library_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "kaldi_native_io", None)
    assert "'kaldi' extra" in refusal("convert", htk_file(tmp_path / "a.mfc"), tmp_path / "a.ark")
