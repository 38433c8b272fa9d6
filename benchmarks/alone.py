"""Figures that have no peer: a second core, a cold start, and a long recording.

Each function prepares what it needs, and returns another that measures.
"""

import json
import statistics
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contest import Verdict
from material import Corpus, cached
from processes import ASRKIT, measure, run

from asrkit.base.parallel import usable_cores
from asrkit.corpus.data import Utterance, read_corpus, write_corpus
from asrkit.corpus.signals import SignalReader
from asrkit.formats.audio import write_audio
from asrkit.frontend.store import StoredFeatures

_RATE = 16_000


class Figure(NamedTuple):
    title: str
    figure: str
    megabytes: float | None = None
    verdict: Verdict = Verdict(True, "")


# Of a folder for outputs, and the number of rounds.
Measurement = Callable[[Path, int], Iterator[Figure]]


def second_core(corpus: Corpus) -> Measurement:
    model = "--model", corpus.trained()
    commands = {
        "15 passes on AN4": ["train", "--data", corpus.speech("train").features(), "--gaussians", 8, "--passes", 15],
        "decoding AN4": ["decode", "--data", corpus.speech("test", 60).features()],
    }

    def figures(out: Path, repeat: int) -> Iterator[Figure]:
        for work, command in commands.items():
            title = f"a second core: {work}"
            if usable_cores() < 2:
                yield Figure(title, "absent")
                continue
            rounds = [
                [measure([[*ASRKIT, *command, *model, "--jobs", n, "--out", out / f"{n}.npz"]], out) for n in (1, 2)]
                for _ in range(repeat)
            ]
            one, two = (statistics.median(usage.wall for usage in usages) for usages in zip(*rounds, strict=True))
            same = (out / "1.npz").read_bytes() == (out / "2.npz").read_bytes()
            verdict = Verdict(same, "the same bytes" if same else "other bytes")
            yield Figure(title, f"{one / two:.2f} times as fast: {two:.1f} s", rounds[0][1].megabytes, verdict)

    return figures


def cold_decode(corpus: Corpus) -> Measurement:
    stored = StoredFeatures(corpus.speech("test").features())
    utterance = min(stored.utterances, key=lambda utterance: abs(stored.entries[utterance.id].frames - 300))
    decode = *ASRKIT, "decode", "--model", corpus.trained()

    def figures(out: Path, repeat: int) -> Iterator[Figure]:
        usages = [measure([[*decode, utterance.audio]], out) for _ in range(3 if corpus.smoke else 9 * repeat)]
        seconds, wall, megabytes = map(statistics.median, zip(*usages, strict=True))
        same = (out / "log").read_text() in run([*decode, "--data", stored.folder]).splitlines(keepends=True)
        yield Figure(
            "decoding one 3-second file, from a cold process",
            f"{wall:.2f} s, {seconds:.2f} s of CPU",
            megabytes,
            Verdict(same, f"{'the same' if same else 'other'} words as from stored features"),
        )

    return figures


def long_recording(corpus: Corpus) -> Measurement:
    def make(folder: Path) -> None:
        reader, pieces, utterances, offsets = SignalReader(_RATE), [], [], [0.0]
        for utterance in read_corpus(corpus.speech("train").audio()):
            if offsets[-1] < 1800:
                pieces.append(reader.read(utterance))
                utterances.append(utterance)
                offsets.append(offsets[-1] + len(pieces[-1]) / _RATE)
        words = tuple(word for utterance in utterances for word in utterance.words or ())
        write_corpus(folder / "whole", [Utterance("long", folder / "long.wav", words)])
        write_corpus(folder / "pieces", utterances)
        write_audio(folder / "long.wav", np.concatenate(pieces), _RATE)
        records = map(json.loads, run([*align, folder / "pieces"]).splitlines())
        starts = [at + word["start"] for at, record in zip(offsets, records, strict=False) for word in record["words"]]
        (folder / "starts.json").write_text(json.dumps([offsets[-1], starts]))

    align = *ASRKIT, "align", "--model", corpus.trained(), "--format", "json", "--jobs", 1, "--data"
    folder = cached(corpus.home / "long", make)

    def figures(out: Path, repeat: int) -> Iterator[Figure]:
        usages = [measure([[*align, folder / "whole"]], out) for _ in range(repeat)]
        seconds, _, megabytes = map(statistics.median, zip(*usages, strict=True))
        length, apart = json.loads((folder / "starts.json").read_text())
        whole = [word["start"] for word in json.loads((out / "log").read_text())["words"]]
        close = np.mean(np.abs(np.subtract(whole, apart)) <= 0.05)
        verdict = Verdict(close > 0.75, f"{close:.0%} of the words start within 50 ms of where they do in the pieces")
        yield Figure(f"aligning {length / 60:.0f} minutes in one piece", f"{seconds:.1f} s of CPU", megabytes, verdict)

    return figures
