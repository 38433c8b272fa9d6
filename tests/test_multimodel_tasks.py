"""The corpora of the E-set and phone tasks, as miniature trees, and their recipe from end to end."""

import json

import numpy as np
import pytest
import soundfile

from asrkit.acoustic.model import Model
from asrkit.corpus.data import read_corpus
from asrkit.corpus.importers.timit import CORE_SPEAKERS, TO_39, TO_48
from asrkit.pipeline.recipe import read_recipe

from helpers import asrkit, refusal, write

RATE = 16_000
# Sounds that differ only before folding, such as ao and aa, share a pitch.
TIMIT_PITCHES = {"h#": 0, "ao": 500, "aa": 500, "s": 3000, "ux": 1200, "uw": 1200, "q": 1200}


def tones(random, pitches, seconds):
    time = np.arange(int(RATE * seconds)) / RATE
    samples = np.concatenate([0.2 * np.sin(2 * np.pi * pitch * time) for pitch in pitches])
    return samples + random.normal(scale=0.01, size=len(samples))


def timit_tree(home, case=str.upper, sentences=("sa1", "si648", "sx18")):
    random = np.random.default_rng(0)
    speakers = ["train/dr1/fcjf0", "train/dr1/mcpm0", "train/dr2/mtat1", "test/dr1/mdab0", "test/dr1/faks0"]
    for stem in (f"timit/{speaker}/{sentence}" for speaker in speakers for sentence in sentences):
        phones = ["h#", *random.permutation([random.choice(["ao", "aa"]), "s", random.choice(["ux", "uw"])]), "h#"]
        lines = [f"{1600 * n} {1600 * n + 1600} {phone}\n" for n, phone in enumerate(phones)]
        write(home / case(f"{stem}.phn"), "".join([*lines, "8000 8000 q\n"]))
        samples = tones(random, [TIMIT_PITCHES[phone] for phone in phones], 0.1)
        soundfile.write(home / case(f"{stem}.wav"), samples, RATE, format="NIST", subtype="PCM_16")
    return home


def results(work):
    return {(row["system"], row["test"]): row for row in json.loads((work / "results.json").read_text())["results"]}


def test_the_phone_sets_are_those_of_lee_and_hon():
    modelled = {phone for phones in TO_48.values() for phone in phones}
    scored = "aa ae ah aw ay b ch d dh dx eh er ey f g hh ih iy jh k l m n ng ow oy p r s sh sil t th uh uw v w y z"
    assert (len(TO_48), len(modelled), len(CORE_SPEAKERS)) == (61, 48, 24)
    assert {TO_39.get(phone, phone) for phone in modelled} == set(scored.split())


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_timit_has_its_core_test_set_and_no_shared_sentences(tmp_path, case):
    source = timit_tree(tmp_path / "disc", case)
    labels = write(source / case("timit/test/dr1/mdab0/sx18.phn"), "0 9 h#\n9 19 bcl\n19 29 q\n29 39 ax-h\n39 49 epi\n")
    labels.with_name(case("sx18.wav") + ".wav").write_bytes(b"")
    asrkit("prepare", "timit", source, "--out", tmp_path / "data")
    sets = {name: read_corpus(tmp_path / "data" / name) for name in ("train", "test", "test_complete")}
    assert [len(members) for members in sets.values()] == [6, 2, 4]
    assert [utterance.id for utterance in sets["test"]] == ["mdab0_si648", "mdab0_sx18"]
    last = sets["test"][1]
    assert (last.words, last.tags) == (("sil", "vcl", "ax", "epi"), {"gender": "m", "dialect": "dr1"})
    assert soundfile.info(last.audio).format == "NIST"

    asrkit("prepare", "map", tmp_path / "data", "--table", tmp_path / "data/fold39.txt", "--out", tmp_path / "folded")
    folded = read_corpus(tmp_path / "folded/test")[1]
    assert (folded.words, folded.speaker, folded.audio) == (("sil", "sil", "ah", "sil"), "mdab0", last.audio)


def test_a_broken_copy_of_timit_is_named(tmp_path):
    command = ["prepare", "timit", timit_tree(tmp_path / "disc"), "--out", tmp_path / "data"]
    labels = tmp_path / "disc/TIMIT/TRAIN/DR1/FCJF0/SX18.PHN"
    write(labels, "0 9 h#\n9 19 aax\n")
    assert "SX18.PHN:2: 'aax' is not one of TIMIT's" in refusal(*command)
    write(labels, "h#\n")
    assert "SX18.PHN:1: expected" in refusal(*command)
    labels.unlink()
    assert "SX18.WAV: there is no .PHN file" in refusal(*command)
    assert "not the TIMIT corpus" in refusal("prepare", "timit", labels.parent, "--out", tmp_path / "data")


def test_hypotheses_are_mapped_once_and_may_lose_or_gain_words(tmp_path):
    table, heard = write(tmp_path / "table", "a b\nb c d\nq\n"), write(tmp_path / "hyp", "u1 a q b x\nu2 q\n")
    asrkit("prepare", "map", heard, "--table", table, "--out", tmp_path / "out")
    assert (tmp_path / "out/text").read_text() == "u1 b c d x\nu2\n"


def test_speechocean_has_the_canonical_phones_in_the_order_of_the_words(tmp_path):
    for name in ("train", "test"):
        write(tmp_path / f"corpus/{name}/wav.scp", f"{name}1\tWAVE/{name}1.WAV\n")
        write(tmp_path / f"corpus/{name}/WAVE/{name}1.WAV", "")
        write(tmp_path / f"corpus/{name}/text", f"{name}1\t" + "A " * 10 + "WE\n")
    lines = [f"{name}1.{n}\t{'W_B IY1_E' if n == 10 else 'AH0_S'}\n" for name in ("train", "test") for n in range(11)]
    table = write(tmp_path / "corpus/resource/text-phone", "".join(sorted(lines)))
    command = ["prepare", "speechocean_phones", tmp_path / "corpus", "--out", tmp_path / "data"]
    asrkit(*command)
    assert read_corpus(tmp_path / "data/test")[0].words == ("AH",) * 10 + ("W", "IY")
    write(table, "".join(lines[:-1]))
    assert "no line 'test1.10' for the word WE" in refusal(*command)


def test_a_letter_comes_from_a_transcript_a_folder_or_a_name(tmp_path):
    expected = {"anna/first": "B", "anna/anna_c_2": "C", "s01/s01-D3": "D", "e/bo/take1": "E", "bo/g/take2": "G"}
    expected |= {"bo/p": "P", "bo/T1": "T", "bo/x_or_y": "V"}
    for name in [*expected, "bo/z_1"]:
        write(tmp_path / f"in/{name}.wav", "")
    write(tmp_path / "in/anna/first.txt", "b.\n")
    write(tmp_path / "in/bo/x_or_y.lab", "0 100 sil\n100 200 v\n")
    command = ["prepare", "eset", tmp_path / "in", "--out", tmp_path / "data"]
    assert "left out 1 recording of other letters: Z" in asrkit(*command).stderr
    found = read_corpus(tmp_path / "data")
    assert {u.audio.relative_to(tmp_path / "in").as_posix()[:-4]: u.words[0] for u in found} == expected
    assert {u.speaker for u in found} == {"anna", "s01", "bo"}

    write(tmp_path / "in/anna/first.txt", "b c\n")
    assert "first.txt: expected one letter" in refusal(*command)
    (tmp_path / "in/anna/first.txt").unlink()
    assert "first.wav: the name does not say" in refusal(*command)
    (tmp_path / "in/anna/first.wav").unlink()
    assert "no recording of B" in refusal(*command)


def test_the_recipe_runs_on_a_folder_of_letters_and_on_timit(tmp_path):
    random = np.random.default_rng(1)
    for speaker, (number, letter) in ((s, pair) for s in range(6) for pair in enumerate("bcdegptv")):
        path = write(tmp_path / f"letters/speaker{speaker}/{letter}.wav", "")
        soundfile.write(path, tones(random, [0, 800 + 600 * number, 300, 300], 0.09), RATE)
    soundfile.write(tmp_path / "letters/speaker0/b_2.wav", tones(random, [800], 0.05), RATE)
    settings = {
        "letters": tmp_path / "letters",
        "timit": timit_tree(tmp_path / "disc", sentences=[f"sx{n}" for n in range(6)]),
        "folds": 2,
        "fold_numbers": "[1, 2]",
        "spacings": "[2]",
        "regression": "diagonal",
        "standards": "[{name: standard, k: 1, paper: null}]",
        "systems": "[{name: combined, k: 1, sides: '*', n: 4, paper: null}]",
        "phone_start.gaussians": 1,
        "*chosen.max_failures": 0.2,
    }
    work = tmp_path / "work"
    asrkit("run", "eset_multimodel", "--work", work, "-j", 1, *(f"--set={key}={v}" for key, v in settings.items()))
    rows = results(work)
    for system in ("standard", "combined"):
        # Every letter is tested, and the one that is too short counts as an error.
        assert [rows[system, "test"][key] for key in ("words", "deletions", "substitutions")] == [49, 1, 0]
        # Without folding, ao and aa would be confused.
        assert [rows[system, "phones"][key] for key in ("words", "substitutions")] == [30, 0]
    final = Model.load(work / "final.npz")
    assert [factor.kind for factor in final.density.factors] == ["gmm", "interframe", "interframe"]
    assert final.density.states == 8 * 6 + 9 + 1


def test_no_fold_learns_from_its_test_speakers_or_from_another_fold(tmp_path):
    jobs = read_recipe("eset_multimodel", tmp_path, ["phones=false", "fold_numbers=[1, 2]"])
    for name in ("standard", "ifd_both", "combined"):
        needed = jobs.with_needs([jobs.job(f"{name}.f2.trained")])
        read = {job.stage.data.relative_to(tmp_path).as_posix() for job in needed if "features" in job.needs}
        assert read == {"features/fold2/train", "features/fold2/dev", "features/fold2/train_dev"}
