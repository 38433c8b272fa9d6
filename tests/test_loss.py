"""The channel simulator, the table of known gaps, and the commands of the asynchronous HMM."""

import json
import shutil

import numpy as np
import pytest

from asrkit.acoustic.model import Model
from asrkit.formats.archive import read_archive, write_archive
from asrkit.frontend.loss import lost_block, lost_packets
from asrkit.frontend.store import StoredFeatures
from asrkit.pipeline.fingerprint import Fingerprints
from asrkit.pipeline.stages.decode import Decode

from helpers import asrkit, json_lines, refusal, store, write


def test_a_block_is_uniform_in_length_and_place_and_spares_the_ends():
    random = np.random.default_rng(0)
    lost = np.array([lost_block(12, 4, random) for _ in range(4000)])
    assert np.bincount(lost.sum(axis=1)) / 4000 == pytest.approx([0, 0.25, 0.25, 0.25, 0.25], abs=0.03)
    assert (np.diff(lost, axis=1).sum(axis=1) == 2).all()
    assert lost[lost.sum(axis=1) == 1].mean(axis=0) == pytest.approx([0, *[0.1] * 10, 0], abs=0.03)
    assert [lost_block(frames, 40, random).sum() for frames in range(4)] == [0, 0, 0, 1]


def test_packets_follow_the_gilbert_elliott_chain():
    random = np.random.default_rng(0)
    packets = lost_packets(300_000, 3, 0.2, 5, (0, 1), random)[3:-3].reshape(-1, 3)
    assert (packets == packets[:, :1]).all()
    now, then = packets[:-1, 0], packets[1:, 0]
    assert (now.mean(), then[now].mean(), then[~now].mean()) == pytest.approx((0.2, 0.8, 0.05), abs=0.01)
    assert lost_packets(100_000, 1, 0.2, 5, (0.1, 0.6), random).mean() == pytest.approx(0.2, abs=0.01)
    early = np.mean([lost_packets(3, 1, 0.2, 5, (0, 1), random) for _ in range(3000)], axis=0)
    assert early == pytest.approx([0, 0.2, 0], abs=0.025)
    assert not lost_packets(500, 2, 0, 5, (0, 1), random).any() and not len(lost_packets(0, 2, 0.2, 5, (0, 1), random))


@pytest.mark.parametrize("channel", [("--max-block", 9), ("--bad-share", 0.3)])
def test_the_table_says_which_frames_were_lost_and_nothing_else_does(tmp_path, channel):
    whole = store(tmp_path / "whole", [np.arange(frames, dtype=np.float32)[:, None] for frames in (50, 80, 2)])
    for out, seed in (("one", 1), ("same", 1), ("other", 2)):
        asrkit("prepare", "loss", whole, *channel, "--copies", 2, "--seed", seed, "--out", tmp_path / out)
    one, same, other = ((tmp_path / out / "utt2gaps").read_text() for out in ("one", "same", "other"))
    assert one == same != other
    source = StoredFeatures(tmp_path / "one")
    batch = source.load(source.utterances)
    assert batch.numbers is None and batch.whole is batch and len({u.tags["gaps"] for u in source.utterances}) == 5
    for index, utterance in enumerate(source.utterances):
        jumps = np.diff(batch.features(index)[:, 0]) - 1
        gaps = [f"{(at + 1) / 100:g}:{jumps[at] / 100:g}" for at in np.flatnonzero(jumps)]
        assert utterance.tags["gaps"] == (",".join(gaps) or "none") and utterance.speaker == utterance.id[:-2]


@pytest.fixture(scope="module")
def lossy(tones, tmp_path_factory):
    home = tmp_path_factory.mktemp("lossy")
    asrkit("prepare", "loss", tones / "feats", "--max-block", 15, "--out", home / "feats")
    for form in ("restricted", "timed", "interpolated"):
        asrkit("init", "gaps", "--model", tones / "model.npz", "--form", form, "--out", home / f"{form}.npz")
    asrkit("init", "gaps", "--model", tones / "model.npz", "--cost", 15, "--out", home / "block.npz")
    return home


def test_the_commands_find_gaps_and_do_not_look_them_up(lossy, tones, tmp_path):
    test = ["--data", lossy / "feats/test", "--format", "json"]
    true, found = (json_lines(asrkit("align", "--model", lossy / f"{form}.npz", *test)) for form in ("timed", "block"))
    table = dict(line.split() for line in (lossy / "feats/test/utt2gaps").read_text().splitlines())
    assert {row["id"]: "{time:g}:{duration:g}".format(**row["gaps"][0]) for row in true} == table
    pairs = [(ours["gaps"][0], theirs["gaps"][0]) for ours, theirs in zip(found, true, strict=True) if ours["gaps"]]
    assert sum(abs(ours["time"] - theirs["time"]) < 0.025 for ours, theirs in pairs) >= 3
    assert "gaps" not in json_lines(asrkit("decode", "--model", tones / "model.npz", *test))[0]

    blind = shutil.copytree(lossy / "feats", tmp_path / "feats") / "test"
    before = Fingerprints().of(Decode(model=lossy / "timed.npz", data=blind))
    (blind / "utt2gaps").unlink()
    assert Fingerprints().of(Decode(model=lossy / "timed.npz", data=blind)) != before
    decode = ["decode", "--model", lossy / "block.npz", "--format", "json", "--data"]
    assert asrkit(*decode, blind, "--jobs", 1).stdout == asrkit(*decode, lossy / "feats/test", "--jobs", 2).stdout
    assert "taken to be whole" in asrkit("decode", "--model", lossy / "timed.npz", "--data", blind).stderr

    asrkit("decode", "--model", lossy / "restricted.npz", *test[:2], "--out", tmp_path / "hyp.txt")
    assert (
        "gaps" not in json.loads(asrkit("score", lossy / "feats/test", tmp_path / "hyp.txt", "--json").stdout)["tags"]
    )


def test_training_updates_the_prior_unless_it_is_told_not_to(lossy, tmp_path):
    train = ["train", "--data", lossy / "feats/train", "--gaussians", 1, "--passes", 1, "--model"]
    for name, flags in {"one": ("--jobs", 1), "two": ("--jobs", 2), "fixed": ("--update", "means")}.items():
        asrkit(*train, lossy / "block.npz", *flags, "--out", tmp_path / f"{name}.npz")
    assert (tmp_path / "one.npz").read_bytes() == (tmp_path / "two.npz").read_bytes()
    learnt, start = Model.load(tmp_path / "one.npz").gaps, Model.load(lossy / "block.npz").gaps
    assert Model.load(tmp_path / "fixed.npz").gaps == start and learnt.cost < 8
    asrkit("init", "gaps", "--model", tmp_path / "one.npz", "--cost", 40, "--out", tmp_path / "costly.npz")
    costly = Model.load(tmp_path / "costly.npz").gaps
    assert costly.cost == pytest.approx(40) and costly.lengths == pytest.approx(learnt.lengths)
    assert "cannot be trained" in refusal(*train, lossy / "interpolated.npz", "--out", tmp_path / "no.npz")


def test_the_default_is_the_papers_and_none_undoes_it(tones, tmp_path):
    asrkit("init", "gaps", "--model", tones / "model.npz", "--out", tmp_path / "paper.npz")
    gaps = Model.load(tmp_path / "paper.npz").gaps
    assert gaps.form == "block" and gaps.prior == pytest.approx([0.8**d for d in range(1, 16)])
    assert json.loads(asrkit("inspect", tmp_path / "paper.npz", "--json").stdout)["gaps"]["longest"] == 14
    asrkit("init", "gaps", "--model", tmp_path / "paper.npz", "--form", "none", "--out", tmp_path / "plain.npz")
    assert "gaps" not in read_archive(tmp_path / "plain.npz", "model", 1)[0]


@pytest.mark.parametrize(
    "damage", [{"prior": [1.0]}, {"prior": [0.0, 1.0]}, {"prior": [1.0, -1.0]}, {"form": "x"}, {"form": "general"}]
)
def test_a_damaged_prior_is_refused(lossy, tmp_path, damage):
    header, arrays = read_archive(lossy / "block.npz", "model", 1)
    write_archive(tmp_path / "bad.npz", "model", 1, {**header, "gaps": header["gaps"] | damage}, arrays)
    assert "bad.npz" in refusal("decode", "--model", tmp_path / "bad.npz", "--data", lossy / "feats/test")


@pytest.mark.parametrize(
    ("form", "line", "message"),
    [
        ("timed", "{} 0.2", "utt2gaps:2: the gap at 0.2"),
        ("restricted", "{} 0.2:-1", "utt2gaps:2: '0.2:-1'"),
        ("restricted", "{} 0.1 nan", "utt2gaps:2: 'nan'"),
        ("restricted", "nobody 0.2", "utt2gaps:2: there is no utterance 'nobody'"),
        ("restricted", "{} 35", "has a gap at 35 s"),
    ],
)
def test_known_gaps_in_audio_are_checked(lossy, tones, tmp_path, form, line, message):
    data = shutil.copytree(tones / "data/test", tmp_path / "data")
    first, second = [row.split()[0] for row in (data / "text").read_text().splitlines()[:2]]
    write(data / "utt2gaps", f"{first} 0:0.05 0.3:0.1\n")
    decode = ["decode", "--model", lossy / f"{form}.npz", "--data", data, "--format", "json"]
    assert [gap["time"] for gap in json_lines(asrkit(*decode))[0]["gaps"]] == [0, 0.3]
    write(data / "utt2gaps", f"{first} 0.3:0.1\n{line.format(second)}\n")
    assert message in refusal(*decode)


def test_settings_that_cannot_work_are_refused(lossy, tones, tmp_path):
    out, loss = ("--out", tmp_path / "out"), ("prepare", "loss", tones / "feats")
    assert "not both" in refusal(*loss, *out)
    assert "packet loss" in refusal(*loss, "--max-block", 5, "--burst", 2, *out)
    assert "0.5 at most" in refusal(*loss, "--bad-share", 0.6, "--burst", 1, *out)
    assert "gaps already" in refusal("prepare", "loss", lossy / "feats", "--max-block", 5, *out)
    assert "no features" in refusal("prepare", "loss", tones / "data", "--max-block", 5, *out)
    init = ("init", "gaps", "--model", lossy / "block.npz", "--out", tmp_path / "out.npz")
    assert "means nothing" in refusal(*init, "--form", "timed", "--cost", 3)
    assert "--decay too" in refusal(*init, "--max-step", 30)
    assert "--max-step 6 or less" in refusal(*init, "--form", "general", "--max-delay", 5)
    asrkit(*init, "--form", "general", "--max-step", 900, "--decay", 1)
    assert "limit is" in refusal(
        "decode", "--model", tmp_path / "out.npz", "--data", lossy / "feats/test", "--nbest", 2
    )
