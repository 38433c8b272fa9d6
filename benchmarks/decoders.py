"""Each program's command to decode features with a loop of all the words. It writes the file `words`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from exports import write_for_kaldi, write_for_sphinx
from material import Speech, cached, written
from processes import ASRKIT, Command, htk, installed, peer_script

SEARCH = {"an4": (5.0, -40.0), "fsdd": (1.0, -40.0)}  # language weight and word penalty


class Decoder(NamedTuple):
    name: str
    present: bool
    command: Callable[[Speech, Path, float], Command]  # of the speech, the folder for the output, and the beam
    same_model: bool = True


def _ours(speech: Speech, out: Path, beam: float) -> Command:
    corpus, (weight, penalty) = speech.corpus, SEARCH[speech.corpus.name]
    inputs = "--model", corpus.model(), "--data", speech.features(), "--grammar", corpus.htk_model() / "loop.slf"
    search = "--lm-weight", weight, "--word-penalty", penalty, "--beam", beam, "--max-active", 0, "--max-failures", 1
    return *ASRKIT, "decode", *inputs, *search, "--format", "mlf", "--out", out / "words", "--jobs", 1


def _hvite(speech: Speech, out: Path, beam: float) -> Command:
    model, (weight, penalty) = speech.corpus.htk_model(), SEARCH[speech.corpus.name]
    # Like the others, it is to give its best path even if that has not reached the end.
    inputs = "-C", written(out / "config", ["FORCEOUT = T"]), "-H", model / "hmmdefs", "-S", speech.htk_script()
    search = "-w", model / "loop.slf", "-s", weight, "-p", penalty, *["-t", beam] * (beam < math.inf)
    return htk("HVite"), *inputs, *search, "-l", "*", "-i", out / "words", model / "dict", model / "hmmlist"


def _kaldi(speech: Speech, out: Path, beam: float) -> Command:
    corpus = speech.corpus
    model, loop = corpus.model(), corpus.htk_model() / "loop.slf"
    folder = cached(corpus.home / "kaldi-model", lambda path: write_for_kaldi(path, model, loop, *SEARCH[corpus.name]))
    return *peer_script("kaldi_decode"), folder, speech.htk_script(), beam, out / "words"


def _sphinx(speech: Speech, out: Path, beam: float) -> Command:
    corpus = speech.corpus
    model = corpus.trained()
    folder = cached(corpus.home / "sphinx-model", lambda path: write_for_sphinx(path, model, *SEARCH[corpus.name]))
    return *peer_script("sphinx_decode"), folder, speech.htk_script(), beam, out / "words"


OURS = Decoder("asrkit", True, _ours)
HVITE = Decoder("HVite", bool(htk("HVite")), _hvite)
KALDI = Decoder("kaldi-hmm-gmm", installed("kaldi_hmm_gmm", "kaldifst"), _kaldi)
SPHINX = Decoder("pocketsphinx", installed("pocketsphinx"), _sphinx, same_model=False)
