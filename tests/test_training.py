"""EM on data sampled from known models, and against hmmlearn."""

from dataclasses import replace

import numpy as np
import pytest

from asrkit.acoustic.density import Update
from asrkit.acoustic.model import Model
from asrkit.base.failures import Failures
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.shapes import Layout, Shape
from asrkit.graph.topology import Silence
from asrkit.training.accumulate import accumulate
from asrkit.training.flat_start import flat_start, word_sizes
from asrkit.training.progress import maximise
from asrkit.training.schedule import Schedule, Step
from asrkit.training.trainer import Trainer

from helpers import asrkit, batch_of, lexicon_of, random_model, refusal, sample_frames, store, write

NO_SILENCE = Silence(edge=None, between=())
LEXICON = lexicon_of("x a b", "y c", "z b c a")


def sampled(folder, model, count, seed=0):
    random = np.random.default_rng(seed)
    said = [random.choice(list(model.lexicon.entries), random.integers(1, 5)).tolist() for _ in range(count)]
    units = [[unit for word in words for unit in model.lexicon.entries[word][0].units] for words in said]
    return StoredFeatures(store(folder, [sample_frames(random, model, spoken)[0] for spoken in units], said))


def train(source, model, **settings):
    return Trainer(source, Schedule(**settings), 1, Failures(0)).train(model)


def test_a_flat_start_recovers_the_model_that_made_the_data(tmp_path):
    layout = Layout(states=2, stay=0.75, silence=NO_SILENCE)
    truth = random_model(np.random.default_rng(3), LEXICON, layout, dimension=6, spread=2)
    source = sampled(tmp_path / "data", truth, 300)
    found = train(
        source, flat_start(source, LEXICON, replace(layout, stay=0.6), False, 0.01, 1), gaussians=1, passes=10
    )
    np.testing.assert_allclose(found.density.means, truth.density.means, atol=0.12)
    np.testing.assert_allclose(found.density.variances, truth.density.variances, rtol=0.15)
    np.testing.assert_allclose(found.topology.probabilities, truth.topology.probabilities, atol=0.04)


@pytest.mark.parametrize("method", ["baum-welch", "viterbi"])
@pytest.mark.parametrize("seed", range(3))
def test_unpruned_em_never_lowers_the_likelihood(tmp_path, seed, method):
    random = np.random.default_rng(seed)
    shapes = {"sp": Shape(states=1, arcs=(("enter", "exit", 0.3),))}
    layout = Layout(
        states=3, skip=0.1, shapes=shapes, ties=(("sp.1", "sil.2"), ("a.3", "b.3")), silence=Silence(between=("sp",))
    )
    source = sampled(tmp_path / "data", random_model(random, LEXICON, layout, gaussians=2), 25, seed)
    start = random_model(random, LEXICON, layout, gaussians=3)
    history = train(source, start, method=method, beam=np.inf, steps=(Step(passes=15),)).history
    gains = np.diff([record["log_likelihood"] for record in history])
    assert gains.min() > -1e-5
    assert gains.sum() > 0.1


def test_one_pass_equals_hmmlearn():
    from hmmlearn.hmm import GaussianHMM

    # Every state may follow every other, and all leave with the same probability, so the ending favours none.
    random, stop = np.random.default_rng(0), 0.1
    start, moves = random.dirichlet([5] * 3), random.dirichlet([5] * 3, size=3)
    arcs = [("enter", str(j + 1), start[j]) for j in range(3)] + [(str(i + 1), "exit", stop) for i in range(3)]
    arcs += [(str(i + 1), str(j + 1), (1 - stop) * moves[i, j]) for i in range(3) for j in range(3)]
    model = random_model(random, lexicon_of("w w"), Layout(states=3, arcs=tuple(arcs), silence=NO_SILENCE), dimension=4)
    batch = batch_of([random.normal(size=(length, 4)) for length in (30, 1, 55, 12)], [["w"]] * 4)
    statistics = accumulate(model, model.compile_transcripts([["w"]] * 4), batch, np.array([np.inf])).statistics
    ours = maximise(model, statistics, Update(min_occupancy=0))

    peer = GaussianHMM(3, "diag", n_iter=1, init_params="", covars_prior=0, min_covar=0)
    peer.startprob_, peer.transmat_, peer.means_, peer.covars_ = (
        start,
        moves,
        model.density.means,
        model.density.variances,
    )
    endings = 4 * np.log(stop) + (98 - 4) * np.log(1 - stop)
    assert statistics["log_likelihood"] == pytest.approx(
        peer.score(batch.frames.astype(float), batch.lengths) + endings
    )
    peer.fit(batch.frames.astype(float), batch.lengths)
    inner = ours.topology.matrices[0][1:-1, 1:-1]
    np.testing.assert_allclose(ours.topology.matrices[0][0, 1:-1], peer.startprob_, atol=1e-5)
    np.testing.assert_allclose(inner / inner.sum(axis=1, keepdims=True), peer.transmat_, atol=1e-5)
    np.testing.assert_allclose(ours.density.means, peer.means_, atol=1e-5)
    np.testing.assert_allclose(ours.density.variances, np.diagonal(peer.covars_, axis1=1, axis2=2), atol=1e-5)


def test_mixtures_grow_only_as_far_as_the_data_feed_them(tones):
    model = Model.load(tones / "model.npz")
    grown = train(StoredFeatures(tones / "feats/train"), model, gaussians=64, frames_per_gaussian=60, passes=1)
    assert 2 < grown.density.sizes.max() < 64
    assert np.corrcoef(grown.density.sizes, grown.occupancy)[0, 1] > 0.9


def test_steps_set_the_sizes_of_speech_and_silence(tones):
    steps = (Step(passes=1), Step(gaussians=3, silence_gaussians=5, passes=2))
    model = train(
        StoredFeatures(tones / "feats/train"), Model.load(tones / "flat.npz"), steps=steps, frames_per_gaussian=0
    )
    assert model.density.sizes.tolist() == [3] * 12 + [5] * 3
    assert [record["gaussians"] for record in model.history] == [15, 51, 51]


def test_whole_words_get_states_for_their_lengths(tmp_path):
    said = [["long", "short"], ["short"], ["long"], ["short", "short", "long"]] * 5
    features = [np.zeros((sum(48 if word == "long" else 20 for word in words), 1)) for words in said]
    source = StoredFeatures(store(tmp_path / "data", features, said))
    assert word_sizes(source, Lexicon.whole_words(["long", "short"])) == {"long": 12, "short": 5}


def test_the_number_of_jobs_does_not_change_a_byte(tones, tmp_path, monkeypatch):
    monkeypatch.setattr("asrkit.frontend.store.CHUNK_FRAMES", 300)
    for jobs in (1, 2, 5):
        common = ["--data", tones / "feats/train", "--model", tones / "flat.npz", "--gaussians", 2, "--passes", 1]
        asrkit("train", *common, "--jobs", jobs, "--out", tmp_path / f"{jobs}.npz")
    assert len({path.read_bytes() for path in tmp_path.glob("*.npz")}) == 1


def test_a_unit_without_data_is_named_and_stays_usable(tones, tmp_path):
    lexicon = write(tmp_path / "lexicon", (tones / "lexicon.txt").read_text() + "never q\n")
    asrkit("init", "--data", tones / "feats/train", "--lexicon", lexicon, "--out", tmp_path / "m.npz")
    result = asrkit(
        "train", "--data", tones / "feats/train", "--model", tmp_path / "m.npz", "--out", tmp_path / "m.npz"
    )
    assert "3 states saw too few frames to be re-estimated, in the units: q" in result.stderr
    assert asrkit("decode", "--model", tmp_path / "m.npz", "--data", tones / "feats/test").stdout.count("\n") == 20


def test_a_short_utterance_is_named_once_and_the_rest_is_trained(tmp_path):
    random = np.random.default_rng(0)
    data = store(tmp_path / "data", [random.normal(size=(n, 2)) for n in [40] * 11 + [5]], [["w", "w"]] * 12)
    asrkit("init", "--data", data, "--states", 4, "--out", tmp_path / "flat.npz")
    command = ["train", "--data", data, "--model", tmp_path / "flat.npz", "--out", tmp_path / "m.npz"]
    assert "1 of 12 utterances failed: u00011" in refusal(*command, "--max-failures", 0)
    assert not (tmp_path / "m.npz").exists()
    log = asrkit(*command).stderr
    assert log.count("u00011: it is too short: it has 5 frames, and its words need at least 8") == 1
    assert Model.load(tmp_path / "m.npz").history[-1]["frames"] == 440
