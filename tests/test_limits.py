"""Input beyond the stated limits is refused before the work that it describes. Most of it could never be finished."""

import gzip

import numpy as np
import pytest
import soundfile

from asrkit.graph.words import phrase_list
from asrkit.pipeline.recipe import read_recipe

from helpers import asrkit, lexicon_of, random_model, refusal, store, write

STAGES = "stages:\n  a: {run: lm, text: x}\n"


def doubling(first, form, times=60):
    return f"settings:\n  v0: {first}\n" + "".join(f"  v{n + 1}: {form.replace('@', f'$v{n}')}\n" for n in range(times))


def sweep(keys):
    return "{" + ", ".join(f"{key}: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]" for key in keys) + "}"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (doubling("x", "@@") + STAGES, "more than 4,096 characters"),
        (doubling("x", "[@, @]") + STAGES, "more than 200,000 values"),
        (doubling("x", "[[@]]") + STAGES, "nested more than 50 deep"),
        (f"stages:\n  a: {{for: {sweep('abcdefghijkl')}, when: false}}", "r.yaml:2: the sweeps have more than 50,000"),
        (
            f"stages:\n  a:\n    for: {sweep('abcd')}\n    stages: {{b: {{for: {sweep('efgh')}, when: false}}}}",
            "sweeps",
        ),
        (f"stages:\n  s$a$b$c$d: {{for: {sweep('abcd')}, run: lm}}", "more than 5,000 stages"),
        (doubling("x", "[@, @]", 15) + f"stages:\n  s$a$b: {{for: {sweep('ab')}, text: $v15}}", "stages hold more"),
        ("#" * 1_000_001, "more than 1,000,000 characters"),
    ],
    ids=range(8),
)
def test_recipes(tmp_path, text, message):
    assert message in refusal("run", write(tmp_path / "r.yaml", text), "--dry-run", "--work", tmp_path / "w")


def test_a_sweep_of_a_thousand_stages_is_within_them(tmp_path):
    text = f"{STAGES}  s$a$b$c: {{for: {sweep('abc')}, run: lm, lm: a, test: a}}"
    jobs = read_recipe(str(write(tmp_path / "r.yaml", text))).jobs
    assert len(jobs) == 1001 and jobs["s987"].needs == ("a",)


@pytest.mark.parametrize(("suffix", "form"), [("yaml", "include: [@, @]"), ("cfg", '#include "@"\n#include "@"')])
def test_includes(tmp_path, suffix, form):
    for n in range(41):
        write(tmp_path / f"{n}.{suffix}", form.replace("@", f"{n + 1}.{suffix}") if n < 40 else "")
    assert "more than 100 times" in refusal("convert", tmp_path / f"0.{suffix}", "-", "--to", "yaml")


def test_the_length_of_an_utterance(tones, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(1), 1000)
    size = 2 * 1000 * 3600 * 7
    with (tmp_path / "a.wav").open("r+b") as file:
        file.seek(40)
        file.write(size.to_bytes(4, "little"))
        file.truncate(44 + size)
    decode = ["decode", "--model", tones / "model.npz"]
    assert "lasts 7.0 hours, and the limit for one utterance is 6" in refusal(*decode, tmp_path / "a.wav")
    write(tmp_path / "wav.scp", "a a.wav")
    write(tmp_path / "segments", "late a 25000 25001")
    assert asrkit(*decode, "--data", tmp_path).stdout.startswith("late")


def test_the_size_of_a_graph(tmp_path):
    random = np.random.default_rng(0)
    random_model(random, lexicon_of("w " + "a " * 300)).save(tmp_path / "m.npz")
    decode = ["decode", "--model", tmp_path / "m.npz", "--data", store(tmp_path / "d", [np.zeros((9, 2), "f4")])]
    assert "the limit is 20,000,000" in refusal(*decode, "--grammar", write(tmp_path / "g", "w " * 40_000))


def test_a_long_phrase_takes_room_in_proportion():
    assert len(phrase_list([["a"] * 50_000, ["a", "b"]]).word) == 50_001


def test_the_size_of_a_language_model(tmp_path):
    arpa = write(tmp_path / "lm", "\\data\\\nngram 1=200000\nngram 2=40000000\n")
    assert "lm:3: the language model has more than 20,000,000" in refusal("lm", "--lm", arpa, "--test", arpa)


def test_the_size_of_a_text_file(tmp_path, monkeypatch):
    with (tmp_path / "text").open("wb") as file:
        file.truncate(2**30 + 1)
    assert "which is the limit" in refusal("lm", "--text", tmp_path / "text")
    monkeypatch.setattr("asrkit.formats.text.MOST_BYTES", 10_000)
    (tmp_path / "text").write_bytes(gzip.compress(b"a " * 6000))
    assert "which is the limit" in refusal("lm", "--text", tmp_path / "text")


def test_the_length_of_a_scored_utterance(tmp_path):
    text = write(tmp_path / "ref", "short a\nlong " + "a " * 71_000)
    assert "ref:2: utterance long: 71,000 words cannot be aligned" in refusal("score", text, text)
