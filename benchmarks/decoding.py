"""Decoding with no beam, and with the narrowest beam that costs a program no errors."""

import json
import math
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from contest import Contest, Side, Verdict
from decoders import HVITE, KALDI, OURS, SPHINX, Decoder
from material import Corpus, Speech, cached, emptied
from processes import Command, peer_script, run

from asrkit.acoustic.model import Model
from asrkit.corpus.data import read_corpus
from asrkit.corpus.references import read_labelled
from asrkit.evaluation.errors import Counts, compare

LADDER = (40, 50, 60, 70, 80, 90, 100, 110, 120, 140, 160, 180, 200, 225, 250, 300, 350, 400, 500)
_NAMES = {"an4": "AN4", "fsdd": "the digits"}
Sentences = Mapping[str, list[str]]


class Pruning(NamedTuple):
    beam: float
    exact: Sentences  # the words with no beam


def exact(corpus: Corpus) -> Contest:
    def side(decoder: Decoder, speech: Speech) -> Side:
        def check(ours: Path, theirs: Path) -> Verdict:
            # Near ties can fall either way in single precision.
            return _same(_said(speech, ours), _said(speech, theirs), 0.99)

        return Side(decoder.name, decoder.present, speech, lambda *where: [decoder.command(*where, math.inf)], check)

    whole, share = corpus.speech("test", 30), corpus.speech("test", 5)
    peers = [side(HVITE, share), side(KALDI, share)]
    if corpus.name == "fsdd":
        peers.append(Side("matrix product", True, corpus.speech("test", 20), _ceiling, _no_output))
    return Contest(f"decoding {_NAMES[corpus.name]} with no beam", side(OURS, whole), peers)


def pruned(corpus: Corpus) -> Contest:
    def side(decoder: Decoder, speech: Speech) -> Side:
        def steps(speech: Speech, out: Path) -> list[Command]:
            return [decoder.command(speech, out, pruning(corpus, decoder).beam)]

        return Side(decoder.name, decoder.present, speech, steps, partial(_check_pruned, corpus, decoder))

    peers = [HVITE, KALDI, SPHINX] if corpus.name == "an4" else [HVITE, KALDI]
    share = corpus.speech("test", 10 if corpus.name == "an4" else 30)
    return Contest(
        f"decoding {_NAMES[corpus.name]} at equal WER",
        side(OURS, corpus.speech("test", 60)),
        [side(decoder, share) for decoder in peers],
        scored=True,
    )


@cache
def pruning(corpus: Corpus, decoder: Decoder) -> Pruning:
    """The first rung of the ladder that makes no more errors than no beam does, if the next makes no more either."""
    test = corpus.speech("test")

    def words(beam: float) -> Sentences:
        out = emptied(corpus.home / "ladder")
        # Under too narrow a beam a decoder may fail, and still write what it found.
        run(decoder.command(test, out, beam), check=beam == math.inf)
        return _said(test, out)

    def climb(path: Path) -> None:
        unpruned, held = words(math.inf), []
        for beam in (*LADDER, math.inf):
            kept = _counts(test, words(beam)).errors <= _counts(test, unpruned).errors
            held = [*held, beam] if kept else []
            if len(held) == 2:
                break
        path.write_text(json.dumps([held[0], unpruned]))

    return Pruning(*json.loads(cached(corpus.home / f"beam-{decoder.name}.json", climb).read_text()))


@cache
def _sounds(corpus: Corpus) -> dict[str, str]:
    """Homophones tie exactly, so words are compared by their first pronunciations."""
    entries = Model.load(corpus.trained()).lexicon.entries
    return {word: " ".join(variants[0].units) for word, variants in entries.items()}


def _said(speech: Speech, out: Path) -> Sentences:
    """The words in a decoder's output, for the first copy of the speech."""
    found, sounds = read_labelled(out / "words"), _sounds(speech.corpus)
    return {
        u.id: [sounds[label.name] for label in found[u.id][0]] if u.id in found else []
        for u in read_corpus(speech.corpus.speech(speech.part).audio())
    }


def _counts(test: Speech, said: Sentences) -> Counts:
    sounds = _sounds(test.corpus)
    return Counts.total(
        [compare([sounds[word] for word in u.words or ()], said[u.id], True).counts for u in read_corpus(test.audio())]
    )


def _same(ours: Sentences, theirs: Sentences, share: float) -> Verdict:
    same = sum(theirs[name] == words for name, words in ours.items())
    return Verdict(same >= share * len(ours), f"the same words in {same} of {len(ours)}")


def _check_pruned(corpus: Corpus, decoder: Decoder, _: Path, out: Path) -> Verdict:
    test, (beam, unpruned) = corpus.speech("test"), pruning(corpus, decoder)
    counts, least = _counts(test, _said(test, out)), _counts(test, unpruned)
    detail = f"beam {beam:g}, WER {counts.wer:.2f}"
    if counts.errors > least.errors:
        return Verdict(False, f"{detail}, but {least.wer:.2f} with none; remove beam-{decoder.name}.json to look again")
    if decoder is OURS:
        return Verdict(True, detail)
    same = _same(pruning(corpus, OURS).exact, unpruned, 0.99 if decoder.same_model else 0.75)
    return Verdict(same.agreed, f"{detail}; with none, {same.detail}")


def _ceiling(speech: Speech, _: Path) -> list[Command]:
    density = Model.load(speech.corpus.model()).density
    return [[*peer_script("matrix_product"), speech.frames(), 2 * density.dimension, density.sizes.sum()]]


def _no_output(*_: Path) -> Verdict:
    return Verdict(True, "the ceiling: it only multiplies")
