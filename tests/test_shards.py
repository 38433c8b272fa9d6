"""--shard and merge: the same results as one process, and no merging of a set that is not whole and fresh."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asrkit.acoustic.model import Model
from asrkit.frontend import store

from helpers import asrkit, contents, refusal, write


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(store, "CHUNK_FRAMES", 700)


def sharded(home, count, *command):
    parts = [home / f"part.{index}" for index in range(1, count + 1)]
    for index, part in enumerate(parts, 1):
        asrkit(*command, "--shard", f"{index}/{count}", "--out", part)
    return parts


@pytest.fixture
def corpus(tones, tmp_path):
    """The tones, with ids that interleave the speakers, and audio that may be changed."""
    rows = ["id,audio,text,speaker"]
    for audio in sorted(shutil.copytree(tones / "audio", tmp_path / "audio").glob("*/*.wav")):
        speaker, take = audio.stem.split("-")
        rows.append(f"{take}-{speaker},{audio},{audio.with_suffix('.txt').read_text().strip()},{speaker}")
    asrkit("prepare", "table", write(tmp_path / "all.csv", "\n".join(rows)), "--test", 2, "--out", tmp_path / "data")
    return tmp_path / "data"


@pytest.mark.parametrize("count", [3, 9])
def test_merged_features_are_the_same_files(corpus, tmp_path, count):
    command = ["featurize", "--data", corpus, "--normalize", "mean", "--normalize-over", "speaker"]
    asrkit(*command, "--out", tmp_path / "whole")
    asrkit("merge", *sharded(tmp_path, count, *command)[::-1], "--out", tmp_path / "merged")
    assert contents(tmp_path / "merged") == contents(tmp_path / "whole")
    assert (tmp_path / "merged/test/features.index").is_file()


@pytest.mark.parametrize(
    "command",
    [["decode"], ["decode", "--nbest", 3], ["decode", "--format", "mlf"], ["align"], ["align", "--format", "json"]],
)
def test_merged_transcripts_are_the_same_file(tones, corpus, tmp_path, command):
    command = [*command, "--model", tones / "model.npz", "--data", corpus]
    asrkit("merge", *sharded(tmp_path, 7, *command), "--out", tmp_path / "merged")
    assert (tmp_path / "merged").read_text() == asrkit(*command).stdout


def test_merged_textgrids_are_the_same_files(tones, tmp_path):
    command = ["align", "--model", tones / "model.npz", "--data", tones / "feats/test", "--format", "textgrid"]
    asrkit(*command, "--out", tmp_path / "whole")
    asrkit("merge", *sharded(tmp_path, 2, *command), "--out", tmp_path / "merged")
    whole, merged = ({p.name: p.read_text() for p in (tmp_path / n).glob("*.TextGrid")} for n in ("whole", "merged"))
    assert whole == merged and len(whole) == 20


def test_rounds_of_shards_follow_the_schedule(tones, tmp_path):
    model = shutil.copy(tones / "flat.npz", tmp_path / "model.npz")
    command = ["train", "--data", tones / "feats/train", "--model", model, "--gaussians", 2, "--passes", 2]
    asrkit(*command, "--out", tmp_path / "whole.npz")
    left = [int(asrkit("merge", *sharded(tmp_path, 3, *command), "--out", model).stdout) for _ in range(5)]
    assert left == [5, 4, 3, 2, 1]
    asrkit(*command, "--out", tmp_path / "finished_alone.npz")
    assert asrkit("merge", *sharded(tmp_path, 12, *command), "--out", model).stdout == "0\n"
    whole = Model.load(tmp_path / "whole.npz")
    for other in map(Model.load, (model, tmp_path / "finished_alone.npz")):
        assert [record["gaussians"] for record in other.history] == [record["gaussians"] for record in whole.history]
        np.testing.assert_allclose(other.density.means, whole.density.means, atol=1e-4)
        np.testing.assert_allclose(other.topology.probabilities, whole.topology.probabilities, atol=1e-6)
    assert "stale" in refusal("merge", *tmp_path.glob("part.*"), "--out", tmp_path / "twice.npz")


def test_a_set_that_is_not_whole_is_refused(tones, corpus, tmp_path):
    command, out = ["decode", "--model", tones / "model.npz", "--data", corpus], ["--out", tmp_path / "merged"]
    one, two, three = sharded(tmp_path, 3, *command)
    assert "missing: 2/3" in refusal("merge", one, three, *out)
    assert "absent: this shard is missing" in refusal("merge", one, two, tmp_path / "absent", *out)
    assert "shard 2/3 is given twice" in refusal("merge", one, two, two, three, *out)
    assert "not a finished shard" in refusal("merge", one, two, shutil.copy(three, tmp_path / "copy"), *out)
    assert "would replace an input" in refusal("merge", one, two, three, "--out", one)
    for options, message in ([["2/3", "--beam", 90], "differ in beam"], [["2/4"], "one of 3"]):
        asrkit(*command, "--out", tmp_path / "other", "--shard", *options)
        assert message in refusal("merge", one, tmp_path / "other", three, *out)
    two.write_bytes(two.read_bytes()[:-9])
    assert "part.2: this shard is damaged" in refusal("merge", one, two, three, *out)
    assert not (tmp_path / "merged").exists()


def test_only_the_shard_of_an_edited_file_is_stale(corpus, tmp_path):
    command = ["featurize", "--data", corpus]
    parts = sharded(tmp_path, 2, *command)
    samples, rate = soundfile.read(edited := tmp_path / "audio/s6/s6-9.wav")
    soundfile.write(edited, samples[::-1], rate)
    message = refusal("merge", *parts, "--out", tmp_path / "merged")
    assert "stale" in message and "part.2" in message and "part.1" not in message
    asrkit(*command, "--shard", "2/2", "--out", parts[1])
    asrkit("merge", *parts, "--out", tmp_path / "merged")


def test_shards_may_lie_inside_the_data_directory(corpus):
    asrkit("merge", *sharded(corpus, 2, "featurize", "--data", corpus), "--out", corpus / "feats")
    assert sorted(path.name for path in corpus.glob("feats/*/") if path.is_dir()) == ["test", "train"]


def test_a_shard_does_not_appear_before_its_record(tones, tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("asrkit.pipeline.shards.write_header", full)
    command = ["decode", "--model", tones / "model.npz", "--data", tones / "feats/dev", "--shard", "1/1"]
    assert "No space left" in refusal(*command, "--out", tmp_path / "part")
    assert not list(tmp_path.iterdir())


def test_failures_count_against_the_whole_corpus(tones, corpus, tmp_path):
    command = ["decode", "--model", tones / "model.npz", "--data", corpus]
    for audio in tmp_path.glob("audio/s[0-3]/*-0.wav"):
        audio.write_bytes(b"")
    merged = asrkit("merge", *sharded(tmp_path, 5, *command), "--out", tmp_path / "merged")
    assert merged.stderr.count("Warning: utterance 0-s") == 4
    for audio in tmp_path.glob("audio/s[3-6]/*-9.wav"):
        audio.write_bytes(b"")
    assert "8 of 70 utterances failed" in refusal(
        "merge", *sharded(tmp_path, 5, *command), "--out", tmp_path / "merged"
    )


@pytest.mark.parametrize("shard", ["0/4", "5/4", "3", "a/b", "-1/2"])
def test_a_mistaken_shard_is_refused(tones, shard):
    assert "I from 1 to N" in refusal("decode", "--model", tones / "model.npz", "--data", tones, "--shard", shard)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_example_for_make(tones, tmp_path):
    makefile, train = Path(__file__).parents[1] / "examples/shards.mk", ["--gaussians", "1", "--passes", "1"]
    settings = {"ASRKIT": f"{sys.executable} -m asrkit", "DATA": tones / "data", "N": 2, "TRAIN": " ".join(train)}
    command = ["make", "-f", makefile, "-j2", *(f"{name}={value}" for name, value in settings.items())]
    assert "WER" in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert len(Model.load(tmp_path / "work/model.npz").history) == 2
    assert subprocess.check_output(command, cwd=tmp_path, text=True).count("-m asrkit") == 1
