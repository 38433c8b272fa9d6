"""decode, align and tune as users call them, on tones whose times are known."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from praatio import textgrid

from asrkit.acoustic.model import Model
from asrkit.evaluation.tuning import best_point
from asrkit.graph.lexicon import Lexicon, Pronunciation

from helpers import RATE, TONE_WORDS, asrkit, json_lines, refusal, tone_speech, write


@pytest.fixture
def decode(tones):
    return lambda *options, **kind: asrkit("decode", "--model", tones / "model.npz", *options, **kind)


@pytest.fixture
def speech(tmp_path):
    soundfile.write(tmp_path / "my speech.wav", tone_speech(["up", "hop", "hop"], np.random.default_rng(1))[0], RATE)
    return tmp_path / "my speech.wav"


def test_audio_and_features_give_the_transcripts(tones, decode, vector_path):
    expected = (tones / "data/test/text").read_text()
    assert decode("--data", tones / "feats/test").stdout == decode("--data", tones / "data/test").stdout == expected


@pytest.mark.parametrize("command", ["decode", "align"])
def test_word_times_are_true(tones, command):
    truth = json.loads((tones / "times.json").read_text())
    records = json_lines(
        asrkit(command, "--model", tones / "model.npz", "--data", tones / "data/test", "--format", "json")
    )
    assert len(records) == 20
    for record in records:
        found = [time for word in record["words"] for time in (word["start"], word["end"])]
        assert found == pytest.approx([time for _, *times in truth[record["id"]] for time in times], abs=0.05)


def test_an_alignment_tiles_the_utterance_at_every_level(tones):
    for record in json_lines(
        asrkit("align", "--model", tones / "model.npz", "--data", tones / "feats/dev", "--format", "json")
    ):
        phones = [span["phone"] for span in record["phones"] if span["phone"] != "sil"]
        assert phones == " ".join(TONE_WORDS[word] for word in record["text"].split()).split()
        for spans in (record["phones"], record["states"]):
            assert [0, *(span["end"] for span in spans)] == [*(span["start"] for span in spans), record["duration"]]
            assert sum(span["score"] for span in spans) == pytest.approx(record["score"], abs=0.01)


def test_the_formats_agree(decode, speech, tmp_path):
    (record,) = json_lines(decode(speech, "--format", "json"))
    spans = [(word["start"], word["end"], word["word"]) for word in record["words"]]
    assert decode(speech).stdout == "my_speech up hop hop\n"
    assert decode(speech, "--format", "trn").stdout == "up hop hop (my_speech)\n"
    assert decode(speech, "--level", "phone").stdout == "my_speech sil a b c sil b d sil b d sil\n"
    assert decode(speech, "--format", "ctm").stdout == "".join(
        f"my_speech 1 {a:.3f} {b - a:.3f} {w}\n" for a, b, w in spans
    )
    mlf = decode(speech, "--format", "mlf").stdout.splitlines()
    assert [*mlf[:2], mlf[-1]] == ["#!MLF!#", '"*/my_speech.rec"', "."]
    assert [(int(a) / 1e7, int(b) / 1e7, word) for a, b, word, _ in map(str.split, mlf[2:-1])] == spans
    decode(speech, "--format", "textgrid", "--out", tmp_path / "one.TextGrid")
    assert list(map(tuple, textgrid.openTextgrid(tmp_path / "one.TextGrid", False).getTier("words").entries)) == spans


def test_textgrids_of_a_data_directory_go_in_a_folder(tones, tmp_path):
    command = ["align", "--model", tones / "model.npz", "--data", tones / "feats/dev", "--format", "textgrid"]
    assert "Give --out a folder" in refusal(*command)
    asrkit(*command, "--out", tmp_path / "grids")
    grids = sorted((tmp_path / "grids").glob("*.TextGrid"))
    assert len(grids) == 10
    assert textgrid.openTextgrid(grids[0], True).tierNames == ("words", "phones", "states")


def test_nbest_lists_are_distinct_and_ordered(decode, speech):
    records = json_lines(decode(speech, "--nbest", 6, "--format", "json", "--level", "state", "--beam", "inf"))
    (best,) = json_lines(decode(speech, "--format", "json", "--level", "state", "--beam", "inf"))
    assert [record["rank"] for record in records] == [1, 2, 3, 4, 5, 6]
    assert len({record["text"] for record in records}) == 6
    assert [record["score"] for record in records] == sorted((record["score"] for record in records), reverse=True)
    assert [(s["state"], s["start"]) for s in records[0]["states"]] == [
        (s["state"], s["start"]) for s in best["states"]
    ]
    assert decode(speech, "--nbest", 1).stdout == "my_speech-1 up hop hop\n"


def test_what_may_be_said_is_obeyed(decode, speech, tmp_path):
    assert len(decode(speech, "--isolated").stdout.split()) == 2
    assert decode(speech, "--grammar", write(tmp_path / "list", "dip\nUP hop dip\n")).stdout == "my_speech up hop dip\n"
    arpa = "\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 HOP\n-1 zebra\n\\end\\\n"
    result = decode(speech, "--lm", write(tmp_path / "lm", arpa))
    assert set(result.stdout.split()) == {"my_speech", "hop"}
    assert "zebra" in result.stderr
    assert len(decode(speech, "--word-penalty", 5000, "--beam", "inf").stdout.split()) > 10


def test_other_rates_are_resampled(decode, speech):
    soundfile.write(speech, soxr.resample(soundfile.read(speech)[0], RATE, 44100), 44100)
    assert decode(speech).stdout == "my_speech up hop hop\n"


def test_silent_short_and_broken_files_leave_the_rest_done(decode, speech, tmp_path):
    soundfile.write(tmp_path / "zero.wav", np.zeros(RATE), RATE)
    soundfile.write(tmp_path / "short.wav", np.zeros(210), RATE)
    files = [tmp_path / "zero.wav", tmp_path / "short.wav", write(tmp_path / "bad.wav", "text"), speech]
    result = decode(*files, "--format", "json", ok=False)
    records = json_lines(result)
    assert [record["id"] for record in records] == ["zero", "short", "bad", "my_speech"]
    assert np.isfinite(records[0]["score"])
    assert [(record["text"], record["score"]) for record in records[1:3]] == [("", None), ("", None)]
    assert "short: it is too short" in result.stderr
    assert "2 of 4 utterances failed" in result.stderr


def test_features_of_another_front_end_are_refused(tones, tmp_path):
    asrkit("featurize", "--data", tones / "data/dev", "--out", tmp_path / "feats", "--preemphasis", 0.9)
    message = refusal("decode", "--model", tones / "model.npz", "--data", tmp_path / "feats")
    assert "preemphasis is 0.9, not 0.97" in message


@pytest.mark.parametrize("command", ["init", "train", "align"])
def test_an_unknown_word_is_named_with_its_line(tones, tmp_path, command):
    text = shutil.copytree(tones / "feats", tmp_path / "feats") / "dev/text"
    lines = text.read_text().splitlines()
    write(text, "\n".join([*lines[:2], f"{lines[2]} DOWN dowm", *lines[3:]]))
    given = ["--lexicon", tones / "lexicon.txt"] if command == "init" else ["--model", tones / "model.npz"]
    message = refusal(command, "--data", text.parent, *given, "--out", tmp_path / "out")
    assert "text:3: the word 'dowm'" in message
    assert "Did you mean 'down'?" in message


def test_tuning_stores_its_choice_and_its_language_model(tones, speech, tmp_path):
    arpa = write(tmp_path / "lm", "\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s>\n-1 </s>\n-1 up\n-1 dip\n\\end\\\n")
    common = ["--data", tones / "feats/dev", "--out", tmp_path / "m.npz"]
    asrkit("tune", "--model", tones / "model.npz", *common, "--word-penalties", "-90000,-80000,-40,-30,-20,4000")
    assert Model.load(tmp_path / "m.npz").tuned["loop"].word_penalty == -30
    asrkit("tune", "--model", tmp_path / "m.npz", *common, "--lm", arpa, "--lm-weights", 7, "--word-penalties", -3)
    arpa_given = asrkit(
        "decode",
        "--model",
        tones / "model.npz",
        speech,
        "--format",
        "json",
        "--lm",
        arpa,
        "--lm-weight",
        7,
        "--word-penalty",
        -3,
    )
    assert asrkit("decode", "--model", tmp_path / "m.npz", speech, "--format", "json").stdout == arpa_given.stdout
    assert asrkit("decode", "--model", tmp_path / "m.npz", speech, "--loop").stdout == "my_speech up hop hop\n"


def test_tuning_chooses_the_better_model(tones, tmp_path):
    dev = ["--data", tones / "feats/dev", "--out", tmp_path / "m.npz"]
    asrkit(
        "train",
        "--model",
        tones / "flat.npz",
        *dev[:2],
        "--update",
        "weights",
        "--gaussians",
        1,
        "--out",
        tmp_path / "poor.npz",
    )
    asrkit("tune", "--model", tmp_path / "poor.npz", "--model", tones / "model.npz", *dev, "--word-penalties", 0)
    assert np.array_equal(Model.load(tmp_path / "m.npz").density.means, Model.load(tones / "model.npz").density.means)


def test_an_untuned_loop_of_many_words_charges_fifty_for_each(tones, speech, tmp_path):
    model = Model.load(tones / "model.npz")
    entries = {**model.lexicon.entries, **{f"w{n}": (Pronunciation(("a",) * 30),) for n in range(96)}}
    replace(model, lexicon=Lexicon(entries)).save(tmp_path / "m.npz")
    command = ["decode", "--model", tmp_path / "m.npz", speech, "--format", "json"]
    (untuned,), (free,) = (
        json_lines(asrkit(*command, *given)) for given in ([], ["--lm-weight", 0, "--word-penalty", -1])
    )
    assert untuned["text"] == free["text"] == "up hop hop"
    assert free["score"] - untuned["score"] == pytest.approx(3 * 49, abs=0.01)


def test_the_lowest_point_wins_and_neighbours_break_ties():
    assert best_point(np.array([[20.0, 10, 20, 11, 10, 11, 20]])) == (0, 4)
    assert best_point(np.array([[10.8, 10, 20]])) == (0, 1)
    assert best_point(np.zeros((3, 5))) == (1, 2)
