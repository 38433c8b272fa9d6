"""asrkit against what HTK 3.4.1 wrote and, if $HTK_BIN names a folder of its tools, against those."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from asrkit.acoustic.model import Model
from asrkit.corpus.references import read_labelled
from asrkit.formats.htk_features import read_features
from asrkit.formats.mmf import read_mmf
from asrkit.frontend.store import StoredFeatures

from helpers import asrkit, json_lines, refusal, write

CONFIGS = ["mfcc_0", "mfcc_0_d_a_z", "fbank", "mfcc_e_d_a", "mfcc_e_d_a_c_k"]


@pytest.fixture(scope="module")
def htk(reference):
    return reference / "htk"


@pytest.fixture(scope="module")
def tool():
    """Runs one of HTK's tools."""
    if not os.environ.get("HTK_BIN"):
        pytest.skip("$HTK_BIN does not name a folder of HTK's tools")

    def run(name, *arguments):
        command = [Path(os.environ["HTK_BIN"], name), *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


@pytest.fixture(scope="module")
def mono8(htk, tmp_path_factory):
    model = tmp_path_factory.mktemp("mono8") / "m.npz"
    options = ["--lexicon", htk / "model/dict", "--frontend", htk / "config/mfcc_0_d_a_z.cfg"]
    asrkit("convert", htk / "model/mono8.mmf", model, *options)
    return model


def assert_same_words(records, mlf, scores=True):
    expected = read_labelled(mlf)
    assert {record["id"] for record in records} == set(expected)
    for record in records:
        ours, theirs = record["words"], expected[record["id"]][0]
        assert [word["word"] for word in ours] == [label.name for label in theirs]
        if scores:
            assert np.allclose([(w["start"], w["end"]) for w in ours], [(w.start, w.end) for w in theirs], atol=1e-6)
            assert np.allclose([w["score"] for w in ours], [w.score for w in theirs], rtol=0, atol=0.05)


def assert_same_features(folder, files, tolerance):
    source = StoredFeatures(folder)
    batch = source.load(source.utterances)
    assert len(batch.utterances) == 5
    for index, utterance in enumerate(batch.utterances):
        expected = read_features(files / f"{utterance.id}.htk").frames
        np.testing.assert_allclose(batch.features(index), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", CONFIGS)
def test_features_through_a_converted_config_are_hcopys(htk, tmp_path, name):
    write(tmp_path / "data/wav.scp", "".join(f"{path.stem} {path}\n" for path in htk.glob("wav/*.wav")))
    asrkit("convert", htk / f"config/{name}.cfg", tmp_path / "a.yaml")
    asrkit("featurize", "--data", tmp_path / "data", "--config", tmp_path / "a.yaml", "--out", tmp_path / "feats")
    assert_same_features(tmp_path / "feats", htk / "feat" / name, 1e-2)


def test_compressed_files_hold_their_twins(htk, tmp_path):
    asrkit("convert", *htk.glob("feat/mfcc_e_d_a_c_k/*"), tmp_path / "feats")
    assert_same_features(tmp_path / "feats", htk / "feat/mfcc_e_d_a", 1e-3)


def test_deltas_and_zero_means_are_added_as_htk_adds_them(htk, tmp_path):
    asrkit("convert", *htk.glob("feat/mfcc_0/*"), tmp_path / "feats", "--frontend", htk / "config/mfcc_0_d_a_z.cfg")
    assert_same_features(tmp_path / "feats", htk / "feat/mfcc_0_d_a_z", 1e-3)


def test_a_rewritten_feature_file_has_the_same_bytes(htk, tmp_path):
    asrkit("convert", original := htk / "feat/mfcc_0_d_a_z/cen2-menk-b.htk", tmp_path / "a.htk")
    assert (tmp_path / "a.htk").read_bytes() == original.read_bytes()


@pytest.mark.parametrize(("network", "weight", "penalty"), [("loop", 5, -40), ("bigram", 15, -20)])
def test_decoding_gives_hvites_words_times_and_scores(htk, mono8, network, weight, penalty):
    search = ["--grammar", htk / f"model/{network}.slf", "--lm-weight", weight, "--word-penalty", penalty]
    result = asrkit("decode", "--model", mono8, *search, "--beam", "inf", "--format", "json", *htk.glob("wav/*.wav"))
    assert_same_words(json_lines(result), htk / f"decode/{network}.mlf")


def counts(ref, hyp):
    summary = json.loads(asrkit("score", ref, hyp, "--json").stdout)
    return round(summary["wer"], 2), *(summary[key] for key in ("words", "substitutions", "deletions", "insertions"))


def test_scoring_gives_the_counts_of_hresults(htk):
    assert counts(htk / "score/ref.mlf", htk / "score/hyp.mlf") == (15.39, 773, 92, 23, 4)


def test_the_an4_test_set_gives_hvites_error_rate(htk, mono8, corpora, tmp_path):
    asrkit("prepare", "an4", corpora / "an4", "--out", tmp_path / "data")
    search = ["--grammar", htk / "model/loop.slf", "--lm-weight", 5, "--word-penalty", -40, "--beam", "inf"]
    asrkit("decode", "--model", mono8, "--data", tmp_path / "data/test", *search, "--out", tmp_path / "hyp")
    assert counts(htk / "score/ref.mlf", tmp_path / "hyp") == (15.39, 773, 92, 23, 4)


def test_one_pass_gives_herests_likelihood_and_parameters(htk, tmp_path):
    phones = (htk / "model/monophones.list").read_text().split()
    lexicon = write(tmp_path / "dict", "".join(f"{phone} {phone}\n" for phone in phones))
    asrkit("convert", htk / "herest/in/mono1.mmf", tmp_path / "in.npz", "--lexicon", lexicon)
    asrkit("convert", htk / "five.scp", htk / "herest/labels.mlf", tmp_path / "feats")
    schedule = write(tmp_path / "pass.yaml", "steps: [{passes: 1}]\nmin_occupancy: 0\nbeam: .inf\n")
    options = ["--data", tmp_path / "feats", "--config", schedule]
    asrkit("train", *options, "--model", tmp_path / "in.npz", "--out", tmp_path / "out.npz")
    assert Model.load(tmp_path / "out.npz").history[0]["log_likelihood"] == pytest.approx(-74.39384, abs=2e-5)

    asrkit("convert", tmp_path / "out.npz", tmp_path / "out.mmf")
    ours, theirs = (read_mmf([path]).hmms for path in (tmp_path / "out.mmf", htk / "herest/out/mono1.mmf"))
    assert set(ours) == set(theirs) == set(phones)
    for name, hmm in theirs.items():
        # sp is entered 3e-7 times in all. asrkit drops so small an occupancy; HERest estimates a row from it.
        rows = slice(1 if name == "sp" else None)
        np.testing.assert_allclose(ours[name].transitions[rows], hmm.transitions[rows], rtol=0, atol=1e-4, err_msg=name)
        for found, state in zip(ours[name].states, hmm.states, strict=True):
            np.testing.assert_allclose(found.means, state.means, rtol=0, atol=2e-3, err_msg=name)
            np.testing.assert_allclose(found.variances, state.variances, rtol=2e-3, err_msg=name)


def mlf_rows(path):
    """Each utterance's lines, split, without those of skipped tee models."""
    entries = [entry.strip().splitlines() for entry in path.read_text().removeprefix("#!MLF!#").split("\n.\n")[:-1]]
    rows = {Path(name.strip('"')).stem: [line.split() for line in lines] for name, *lines in entries}
    return {name: [row for row in lines if row[0] != row[1]] for name, lines in rows.items()}


def test_forced_alignments_are_hvites(htk, tmp_path):
    words = read_labelled(htk / "align/words.mlf")
    lines = [f"{name} !SIL {' '.join(label.name for label in labels)} !SIL\n" for name, (labels, _) in words.items()]
    asrkit("convert", htk / "five.scp", write(tmp_path / "text", "".join(lines)), tmp_path / "feats")
    asrkit("convert", htk / "model/mono8.mmf", tmp_path / "m.npz", "--lexicon", htk / "align/dict")
    result = asrkit("align", "--model", tmp_path / "m.npz", "--data", tmp_path / "feats", "--format", "json")
    records, phones, states = json_lines(result), mlf_rows(htk / "align/phones.mlf"), mlf_rows(htk / "align/states.mlf")
    assert len(records) == 5

    def spans(record, tier):
        return [[str(round(s["start"] * 1e7)), str(round(s["end"] * 1e7)), s[tier]] for s in record[f"{tier}s"]]

    for record in records:
        expected = phones[record["id"]]
        assert spans(record, "phone") == [row[:3] for row in expected]
        found = [[start, end, f"s{int(name.split('.')[1]) + 1}"] for start, end, name in spans(record, "state")]
        assert found == [row[:3] for row in states[record["id"]]]
        starts = [[row[0], row[4]] for row in expected if len(row) > 4 and row[4] != "!SIL"]
        assert [[start, word] for start, _, word in spans(record, "word")] == starts
        every = [line.split() for line in (htk / "align/phones.mlf").read_text().split(record["id"])[1].splitlines()]
        assert record["score"] == pytest.approx(sum(float(r[3]) for r in every[1 : every.index(["."])]), abs=0.05)


@pytest.fixture(scope="module")
def an4(corpora, tool, tmp_path_factory):
    """Monophones that asrkit trained on AN4's 130 test utterances, which is quick. Only agreement is tested."""
    home = tmp_path_factory.mktemp("an4")
    asrkit("prepare", "an4", corpora / "an4", "--out", home / "data")
    asrkit("featurize", "--data", home / "data/test", "--out", home / "feats")
    asrkit("init", "--data", home / "feats", "--lexicon", home / "data/lexicon.txt", "--out", home / "flat.npz")
    asrkit(
        "train", "--data", home / "feats", "--model", home / "flat.npz", "--gaussians", 2, "--out", home / "none.npz"
    )
    return home


@pytest.mark.parametrize("context", ["none", "word", "cross"])
def test_hvite_finds_the_same_words_with_an_exported_model(htk, an4, tool, tmp_path, context):
    model, out, audio = an4 / f"{context}.npz", tmp_path / "htk", sorted(htk.glob("wav/*.wav"))
    if context != "none":
        options = ["--data", an4 / "feats", "--model", an4 / "none.npz", "--context", context]
        asrkit("cluster", "phones", *options, "--out", model)
        assert len(Model.load(model).tying.side) > 10
    asrkit("convert", model, out)
    configs = ["-C", out / "hcopy.cfg", "-C", out / "hvite.cfg", "-H", out / "hmmdefs", "-w", out / "loop.slf"]
    hvite = ["-s", 5, "-p", -20, "-l", "*", "-i", tmp_path / "hyp.mlf", out / "dict", out / "hmmlist"]
    tool("HVite", *configs, *hvite, *audio)
    search = ["--lm-weight", 5, "--word-penalty", -20, "--beam", "inf", "--format", "json", *audio]
    assert_same_words(json_lines(asrkit("decode", "--model", model, *search)), tmp_path / "hyp.mlf", scores=False)

    # Read back, it has HVite's silences too, and so its times and scores.
    asrkit("convert", out, tmp_path / "back.npz")
    result = asrkit("decode", "--model", tmp_path / "back.npz", "--grammar", out / "loop.slf", *search)
    assert_same_words(json_lines(result), tmp_path / "hyp.mlf")


def test_htk_reads_what_asrkit_compressed_and_labelled(htk, tool, tmp_path):
    asrkit("convert", original := htk / "feat/mfcc_e_d_a/cen2-menk-b.htk", tmp_path / "a.htk", "--compress")
    config = write(tmp_path / "config", "SAVECOMPRESSED = F\nNATURALWRITEORDER = T\n")
    tool("HCopy", "-C", config, tmp_path / "a.htk", tmp_path / "b.htk")
    assert np.allclose(read_features(tmp_path / "b.htk").frames, read_features(original).frames, rtol=0, atol=1e-3)

    asrkit("convert", text := write(tmp_path / "text", "u1 'em 7 -1 café a\\b\n"), tmp_path / "a.mlf")
    tool("HLEd", "-l", "*", "-i", tmp_path / "b.mlf", os.devnull, tmp_path / "a.mlf")
    assert asrkit("convert", tmp_path / "b.mlf", "-", "--to", "text").stdout == text.read_text()


def test_a_binary_model_is_refused_with_a_cure_that_works(htk, tool, tmp_path):
    tool(
        "HHEd", "-B", "-H", htk / "herest/in/mono1.mmf", "-w", tmp_path / "a", os.devnull, htk / "model/monophones.list"
    )
    assert "binary model file" in refusal("convert", tmp_path / "a", tmp_path / "m.npz")
    tool("HHEd", "-H", tmp_path / "a", "-w", tmp_path / "text.mmf", os.devnull, htk / "model/monophones.list")
    asrkit("convert", tmp_path / "text.mmf", tmp_path / "m.npz")
