"""Thousands of words under a trigram, on frames sampled from the model."""

import numpy as np

from asrkit.graph.shapes import Layout

from helpers import asrkit, json_lines, lexicon_of, random_model, sample_frames, store, write


def test_six_thousand_words_under_a_trigram(tmp_path):
    random = np.random.default_rng(0)
    spellings = sorted(
        {"".join(random.choice(list("abcdefghijklmnopqrst"), random.integers(3, 8))) for _ in range(6300)}
    )
    lexicon = lexicon_of(*(f"{word.upper()} {' '.join(word)}" for word in spellings))
    assert len(lexicon.entries) > 6000
    model = random_model(random, lexicon, Layout(states=3), dimension=12, spread=1.5)
    model.save(tmp_path / "m.npz")
    words = random.permutation(list(lexicon.entries)).tolist()
    text = write(tmp_path / "text", "\n".join(" ".join(words[n : n + 6]) for n in range(0, len(words), 3)))
    asrkit("lm", "--text", text, "--out", tmp_path / "lm.arpa.gz")

    # Half of each sentence is a listed trigram, and half needs backing off to the unigrams.
    said = [words[n : n + 3] + random.choice(words, 3).tolist() for n in range(0, 6000, 600)]
    data = store(tmp_path / "data", [sample_frames(random, model, "".join(s).lower())[0] for s in said], said)
    command = [
        "decode",
        "--model",
        tmp_path / "m.npz",
        "--data",
        data,
        "--lm",
        tmp_path / "lm.arpa.gz",
        "--lm-weight",
        2,
    ]
    found = json_lines(asrkit(*command, "--beam", 120, "--max-active", 500, "--format", "json"))
    assert [record["text"].split() for record in found] == said
