"""One pass of Baum-Welch, from a model file and features to a model file."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from contest import Contest, Side, Verdict
from material import Corpus, Speech, cached, made_by, written
from processes import ASRKIT, Command, htk, installed, peer_script, run

from asrkit.acoustic.model import Model
from asrkit.corpus.data import read_corpus
from asrkit.corpus.references import read_labelled
from asrkit.formats.mlf import Label, mlf_lines
from asrkit.formats.mmf import Hmm, read_mmf
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.topology import Silence
from asrkit.pipeline.conversion.model_export import model_set

BEAM = 250
_TITLES = {"an4": "a Baum-Welch pass on AN4", "fsdd": "a Baum-Welch pass on the digits"}
_ONE_PASS = "--passes", 1, "--gaussians", 1, "--min-occupancy", 0, "--jobs", 1
_DIGIT = "seven"


def contest(corpus: Corpus) -> Contest:
    whole = corpus.speech("train", 150 if corpus.name == "an4" else 70)
    peers = [Side("HERest", bool(htk("HERest")), whole, _herest, _check_herest)]
    if corpus.name == "fsdd":
        digit = Speech(corpus, "train", word=_DIGIT)
        peers.append(Side("hmmlearn", installed("hmmlearn"), digit, _hmmlearn, partial(_check_hmmlearn, digit)))
    return Contest(_TITLES[corpus.name], Side("asrkit", True, whole, _ours, _check_ours), peers)


def _labels(speech: Speech) -> Path:
    """HERest takes a string of models, so both get one: the units and silences of a forced alignment."""

    def make(out: Path) -> None:
        align = "align", "--model", speech.corpus.trained(), "--data", once.features(), "--level", "phone"
        aligned = read_labelled(made_by(once.home / "aligned.ctm", *align, "--format", "ctm", "--out"))
        units = {name[4:]: [Label(unit.name) for unit in labels] for name, (labels, _) in aligned.items()}
        written(out, mlf_lines({u.id: units[u.id[4:]] for u in read_corpus(speech.audio())}))

    once = replace(speech, copies=1)
    return cached(speech.home / "units.mlf", make)


def _model_of_units(corpus: Corpus) -> Path:
    """HTK's model, with each unit as a word and no silences but those in the labels."""

    def make(out: Path) -> None:
        model = Model.load(corpus.model())
        lexicon = Lexicon.of((unit, Pronunciation((unit,))) for unit in model.topology.units)
        topology = replace(model.topology, silence=Silence(edge=None, between=()))
        replace(model, lexicon=lexicon, topology=topology).save(out)

    return cached(corpus.home / "units.npz", make)


def _ours(speech: Speech, out: Path) -> list[Command]:
    convert = *ASRKIT, "convert", speech.features(), _labels(speech)
    data = cached(speech.home / "units", lambda path: run([*convert, path, "--to", "data"]))
    train = "train", "--data", data, "--model", _model_of_units(speech.corpus), "--beam", BEAM
    return [[*ASRKIT, *train, *_ONE_PASS, "--out", out / "model.npz"]]


def _herest(speech: Speech, out: Path) -> list[Command]:
    model = speech.corpus.htk_model()
    options = "-T", 1, "-m", 1, "-t", BEAM, BEAM, 4000, "-I", _labels(speech), "-S", speech.htk_script()
    return [[htk("HERest"), *options, "-H", model / "hmmdefs", "-M", out, model / "hmmlist"]]


def _hmmlearn(speech: Speech, out: Path) -> list[Command]:
    """hmmlearn joins no models, so it trains one digit's on that digit's recordings, with no silence and no beam."""
    hmm = _trained(speech.corpus.model())[1][_DIGIT]
    sizes = [len(state.weights) for state in hmm.states]
    arrays = {
        name: np.concatenate([getattr(state, name) for state in hmm.states])
        for name in ("weights", "means", "variances")
    }
    np.savez(out / "in.npz", transitions=hmm.transitions, sizes=sizes, **arrays)
    return [[*peer_script("hmmlearn_pass"), out / "in.npz", speech.htk_script(), out / "out.npz"]]


def _trained(path: Path) -> tuple[float, dict[str, Hmm]]:
    """The last pass's log likelihood per frame, and the HMMs."""
    model = Model.load(path)
    return model.history[-1]["log_likelihood"] if model.history else np.nan, model_set(model, path)[0].hmms


def _centres(hmms: dict[str, Hmm]) -> np.ndarray:
    """HERest drops the components that starve, so each state is compared as a whole."""
    return np.array([state.weights @ state.means for name in sorted(hmms) for state in hmms[name].states])


def _agreement(ours: tuple[float, dict[str, Hmm]], likelihood: float, centres: np.ndarray) -> Verdict:
    hmms = ours[1]
    variances = [state.weights @ state.variances for name in sorted(hmms) for state in hmms[name].states]
    apart, worst = abs(ours[0] - likelihood), (np.abs(_centres(hmms) - centres) / np.sqrt(variances)).max()
    return Verdict(
        apart < 1e-2 and worst < 0.05, f"log likelihood within {apart:.0e}, means within {worst:.0e} deviations"
    )


def _check_ours(ours: Path, other: Path) -> Verdict:
    likelihood, hmms = _trained(other / "model.npz")
    return _agreement(_trained(ours / "model.npz"), likelihood, _centres(hmms))


def _check_herest(ours: Path, theirs: Path) -> Verdict:
    reported = re.search(r"average log prob per frame = (\S+)", (theirs / "log").read_text())
    centres = _centres(read_mmf([theirs / "hmmdefs"]).hmms)
    return _agreement(_trained(ours / "model.npz"), float(reported[1] if reported else "nan"), centres)


def _check_hmmlearn(speech: Speech, _: Path, theirs: Path) -> Verdict:
    """Against a further pass of asrkit's, on what hmmlearn had."""
    train = "train", "--data", speech.features(), "--model", _model_of_units(speech.corpus), "--beam", "inf"
    run([*ASRKIT, *train, *_ONE_PASS, "--out", theirs / "ours.npz"])
    likelihood, hmms = _trained(theirs / "ours.npz")
    with np.load(theirs / "out.npz") as found:
        return _agreement((likelihood, {_DIGIT: hmms[_DIGIT]}), float(found["likelihood"]), found["centres"])
