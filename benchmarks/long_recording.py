"""Time and peak memory of aligning half an hour of AN4 in one piece.

The argument is the work folder of `asrkit run an4`.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from against_htk import ASRKIT, measure, run

from asrkit.corpus.data import Utterance, read_corpus, write_corpus
from asrkit.corpus.signals import SignalReader
from asrkit.formats.audio import write_audio

RATE, SECONDS = 16_000, 1800


def main(work: Path, scratch: Path) -> None:
    reader, pieces, utterances, offsets = SignalReader(RATE), [], [], [0.0]
    for utterance in read_corpus(work / "data/train_dev"):
        if offsets[-1] < SECONDS:
            pieces.append(reader.read(utterance))
            utterances.append(utterance)
            offsets.append(offsets[-1] + len(pieces[-1]) / RATE)
    write_audio(scratch / "long.wav", np.concatenate(pieces), RATE)
    words = tuple(word for utterance in utterances for word in utterance.words or ())
    write_corpus(scratch / "long", [Utterance("long", scratch / "long.wav", words)])
    write_corpus(scratch / "short", utterances)

    align = [*ASRKIT, "align", "--model", work / "final.npz", "--format", "json", "--jobs", 1, "--data"]
    seconds, megabytes = measure([*align, scratch / "long", "--out", scratch / "long.jsonl"], scratch / "log")
    whole = [word["start"] for word in json.loads((scratch / "long.jsonl").read_text())["words"]]
    records = map(json.loads, run([*align, scratch / "short"]).splitlines())
    apart = [
        offset + word["start"] for offset, record in zip(offsets, records, strict=False) for word in record["words"]
    ]
    close = np.mean(np.abs(np.subtract(whole, apart)) <= 0.05)
    print(f"{offsets[-1] / 60:.1f} minutes, {len(words):,} words: {seconds:.1f} CPU seconds, {megabytes:.0f} MB")
    print(f"{100 * close:.1f}% of the words start within 50 ms of where they do when each utterance is aligned alone")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
