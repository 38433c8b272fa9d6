"""MFCCs from WAV files to feature files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from contest import Contest, Side, Verdict
from material import Corpus, Speech, made_by, written
from processes import ASRKIT, Command, htk, installed, peer_script

from asrkit.corpus.data import read_corpus
from asrkit.formats.htk_features import read_features
from asrkit.frontend.store import StoredFeatures


def contest(corpus: Corpus) -> Contest:
    whole, once = corpus.speech("train", 150), corpus.speech("train")
    return Contest(
        "MFCCs of AN4 from WAV",
        Side("asrkit", True, whole, _ours, _check_ours),
        [
            Side("HCopy", bool(htk("HCopy")), whole, lambda speech, out: [hcopy(speech, out)], _check_hcopy),
            Side("kaldi-native-fbank", installed("kaldi_native_fbank"), once, _kaldi, _kaldi_check(once)),
        ],
    )


def hcopy(speech: Speech, out: Path) -> Command:
    """Writes out/ID.htk."""
    config = made_by(speech.corpus.home / "hcopy.cfg", "convert", speech.corpus.speech("train").features())
    lines = (f'"{u.audio}" "{out}/{u.id}.htk"' for u in read_corpus(speech.audio()))
    plain, script = written(out / "plain.cfg", ["SAVEWITHCRC = F"]), written(out / f"{speech.part}.copies", lines)
    return htk("HCopy"), "-C", config, "-C", plain, "-S", script


def _ours(speech: Speech, out: Path) -> list[Command]:
    return [[*ASRKIT, "featurize", "--data", speech.audio(), "--out", out / "features", "--jobs", 1]]


def _kaldi(speech: Speech, out: Path) -> list[Command]:
    return [[*peer_script("kaldi_features"), speech.audio() / "wav.scp", out]]


def _agreement(ours: Path, theirs: Callable[[str], np.ndarray], inner: slice = slice(None)) -> Verdict:
    stored, worst = StoredFeatures(ours), 0.0
    for batch in map(stored.load, stored.chunks()):
        for index, utterance in enumerate(batch.utterances):
            frames, expected = batch.features(index), theirs(utterance.id)
            worst = max(worst, np.abs(frames - expected)[inner].max() if frames.shape == expected.shape else np.inf)
    return Verdict(worst < 1e-2, f"features within {worst:.0e}")


def _check_ours(ours: Path, other: Path) -> Verdict:
    stored = StoredFeatures(other / "features")
    utterances = {utterance.id: utterance for utterance in stored.utterances}
    return _agreement(ours / "features", lambda name: stored.load([utterances[name]]).frames)


def _check_hcopy(ours: Path, theirs: Path) -> Verdict:
    return _agreement(ours / "features", lambda name: read_features(theirs / f"{name}.htk").frames)


def _kaldi_check(speech: Speech) -> Callable[[Path, Path], Verdict]:
    """Kaldi's MFCCs are always of the power spectrum, and its accelerations differ in two frames at either end."""

    def check(_: Path, theirs: Path) -> Verdict:
        power = made_by(speech.home / "power", "featurize", "--data", speech.audio(), "--power", "--out")
        verdict = _agreement(power, lambda name: np.load(theirs / f"{name}.npy"), slice(2, -2))
        return verdict._replace(detail=f"{verdict.detail} of `--power`")

    return check
