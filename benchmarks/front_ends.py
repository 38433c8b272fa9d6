"""Each front end's speed on one core, in seconds of audio per CPU second, from samples in memory to finished frames.

The signal is synthetic: bursts of a voiced sound in noise, at 8 kHz. $ASRKIT_SIMD chooses a vector path.
"""

import argparse
import statistics
import time

import numpy as np

from asrkit.base.tables import table
from asrkit.frontend.extract import Extractor
from asrkit.frontend.settings import Frontend
from asrkit.kernels import cpu

RATE = 8000
KINDS = ("mfcc", "fbank", "etsi_standard", "etsi_basic", "etsi_advanced")


def utterance(random: np.random.Generator, seconds: float) -> np.ndarray:
    times = np.arange(int(seconds * RATE)) / RATE
    pitch = random.uniform(90, 250)
    voice = sum(np.sin(2 * np.pi * k * pitch * times) / k for k in range(1, 15))
    return (3000 * voice * (times % 1 > 0.4) + random.normal(0, 300, len(times))).astype(np.float32)


def times_real_time(extractor: Extractor, signals: list[np.ndarray]) -> float:
    start = time.thread_time()
    for samples in signals:
        extractor.with_deltas(extractor.statics(samples)[0])
    return sum(map(len, signals)) / RATE / (time.thread_time() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="length of an utterance (default: 3)")
    parser.add_argument("--utterances", type=int, default=100, help="in each round (default: 100)")
    parser.add_argument("--rounds", type=int, default=7, help="the median is reported (default: 7)")
    options = parser.parse_args()
    if min(options.seconds, options.utterances, options.rounds) <= 0:
        parser.error("the sizes must be positive")

    random = np.random.default_rng(0)
    signals = [utterance(random, options.seconds) for _ in range(options.utterances)]
    rows = [["front end", f"times real time ({cpu.PATHS[cpu.chosen()]})"]]
    for kind in KINDS:
        extractor = Extractor(Frontend.restore({"kind": kind, "sample_rate": RATE}))
        speed = statistics.median(times_real_time(extractor, signals) for _ in range(options.rounds))
        rows.append([kind, f"{speed:,.0f}"])
    print("\n".join(table(rows)))


if __name__ == "__main__":
    main()
