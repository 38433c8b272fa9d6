"""Trials that share their scores give what each gives alone."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.base.failures import Failures
from asrkit.evaluation import sharing, tuning
from asrkit.evaluation.errors import compare
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.gaps import Gaps
from asrkit.graph.words import word_loop
from asrkit.kernels.remembered import Remembered
from asrkit.kernels.scorer import TableScorer
from asrkit.search.decoder import Decoder

from helpers import asrkit, lexicon_of, random_model, sample_frames, store

WORDS = {"x": "a b", "y": "b c", "z": "c"}
WEIGHTS, PENALTIES = [0, 2], [-12, -3, 4]


def system(folder, kind="plain", spread=0.7):
    random = np.random.default_rng(5)
    model = random_model(random, lexicon_of(*map(" ".join, WORDS.items())), gaussians=3, spread=spread)
    sentences = [list(random.choice(list(WORDS), random.integers(1, 12))) for _ in range(12)]
    features = [sample_frames(random, model, " ".join(map(WORDS.get, said)).split())[0] for said in sentences]
    if kind == "scenes":
        weights = random.dirichlet([1, 1, 1], (5, model.density.states)).reshape(5, -1)
        model = replace(model, density=replace(SynchronousMixtures.of(model.density, "pqrst", 0), weights=weights))
    if kind == "gaps":
        model = replace(model, gaps=Gaps(form="block", prior=(0.9, 0.05, 0.05)))
    return model, StoredFeatures(store(folder / "dev", features, sentences))


@pytest.mark.parametrize("kind", ["plain", "scenes", "gaps"])
@pytest.mark.parametrize("cramped", [False, True])
def test_the_grid_is_that_of_separate_decoders(tmp_path, monkeypatch, kind, cramped):
    model, source = system(tmp_path, kind)
    words, search, batch = word_loop(list(WORDS)), Search(beam=15, scene_beam=2), source.load(source.utterances)
    expected = np.zeros((len(WEIGHTS), len(PENALTIES)))
    for row, column in np.ndindex(expected.shape):
        point = replace(search, lm_weight=WEIGHTS[row], word_penalty=PENALTIES[column])
        heard = Decoder(model, model.compile(words), point).transcribe(batch)
        for utterance, (transcript, _) in zip(source.utterances, heard, strict=True):
            expected[row, column] += compare(utterance.words, transcript.text).counts.errors
    assert len(np.unique(expected)) > 3

    binds, kind = [], type(model.density)
    monkeypatch.setattr(kind, "bind", lambda self, batch, bind=kind.bind: binds.append(1) or bind(self, batch))
    if cramped:
        monkeypatch.setattr(sharing, "KEPT_SCORES", 200)
        monkeypatch.setattr(tuning, "DECODER_BYTES", 1)
    searches = [[replace(search, lm_weight=weight, word_penalty=each) for each in PENALTIES] for weight in WEIGHTS]
    grid = tuning.error_rates(tuning.trials_of(model, searches), words, source, 2, Failures())
    assert grid == pytest.approx(100 * expected / sum(len(utterance.words) for utterance in source.utterances))
    assert len(binds) == (grid.size if cramped else 1)


@pytest.mark.parametrize("frames", [0, 40, 1000])
def test_remembered_scores_outlast_the_wrapping_of_their_rows(frames):
    table = np.random.default_rng(0).normal(size=(211, 7)).astype(np.float32)
    scorer = Remembered(TableScorer(table), frames)
    assert np.array_equal(scorer.table(), table)
    assert np.array_equal(scorer.table(), table)


def test_the_beam_leaves_room_for_a_heavy_penalty(tmp_path):
    model, _ = system(tmp_path, spread=30)
    model.save(tmp_path / "start.npz")

    def tuned(name, *flags):
        given = ["--model", tmp_path / name, "--data", tmp_path / "dev", "--max-failures", 1]
        asrkit("tune", *given, "--word-penalties", -300, "--out", tmp_path / "tuned.npz", *flags)
        return Model.load(tmp_path / "tuned.npz").tuned["loop"].beam

    def heard(*flags):
        return asrkit("decode", "--model", tmp_path / "tuned.npz", "--data", tmp_path / "dev", *flags).stdout

    assert tuned("start.npz", "--beam", 400) == 400
    assert tuned("start.npz") == tuned("tuned.npz") == 480
    assert heard() == heard("--beam", "inf") != heard("--beam", 250, "--max-failures", 1)
