"""What each paper's method costs in training and in decoding, as a multiple of a plain GMM's cost. Prints Markdown.

The models are made once, by densities.yaml from the corpora under $ASRKIT_CORPORA, and kept in the work folder. The
systems of a task take turns at each batch, so that a machine whose speed drifts treats them alike. The time is one
core's CPU time: from features in memory to the statistics of a Baum-Welch pass, or to transcripts.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from asrkit.acoustic.model import Model, Search
from asrkit.frontend.batch import Batch
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.words import word_loop
from asrkit.search.alignment import transcript_graph
from asrkit.search.decoder import Decoder
from asrkit.training.accumulate import accumulate
from asrkit.training.schedule import Schedule

ALL = 18  # batches of 10,000 frames


class System(NamedTuple):
    """A stage of densities.yaml, and the most batches that it is to train on and to decode."""

    title: str
    stage: str
    train: int = ALL
    decode: int = ALL
    scene_beam: float = Search.scene_beam


class Task(NamedTuple):
    """Every system decodes with the weights and the beam of the plain model."""

    title: str
    data: str
    plain: str
    systems: Sequence[System]


TASKS = [
    Task(
        "digits",
        "digits/dev",
        "digits_plain",
        [
            System("synchronous: 18 scenes, multiplex Viterbi, scene beam 100", "synchronous"),
            System("the same, scene beam 50", "synchronous", train=0, scene_beam=50),
            System("the same, no scene pruned", "synchronous", train=0, scene_beam=math.inf),
            System("ensemble: 2 models of 8 Gaussians", "ensemble"),
            System("switching: 8 conditions of 32 classes, with labelling", "switching"),
            System("inter-frame product: 8 Gaussians, 4 lags each way, diagonal", "interframe_diagonal"),
            System("the same, full matrices", "interframe_full", train=6, decode=6),
        ],
    ),
    Task(
        "digits, blocks lost",
        "digits_lossy",
        "digits_plain",
        [
            System("gaps: `block`", "digits_block"),
            System("gaps: `general`", "digits_general", train=0, decode=1),
            System("gaps: `skip`", "digits_skip"),
            System("gaps: `restricted`", "digits_restricted"),
            System("gaps: `timed`", "digits_timed"),
            System("gaps: `interpolated`", "digits_interpolated", train=0),
        ],
    ),
    Task(
        "AN4",
        "an4_features/dev",
        "an4_plain",
        [
            System("semi-continuous: 128 full-covariance Gaussians", "semicontinuous"),
            System("context product: the same, and a phone recogniser", "context"),
        ],
    ),
    Task(
        "AN4, blocks lost",
        "an4_lossy",
        "an4_plain",
        [System("gaps: `block`", "an4_block"), System("gaps: `restricted`", "an4_restricted")],
    ),
]


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def ratios(timers: Sequence[Callable[[Batch], float]], limits: Sequence[int], batches: Sequence[Batch]) -> list[str]:
    """The first timer's time for a frame, and the others' times over its own on the same batches."""
    own, plain = [0.0] * len(timers), [0.0] * len(timers)
    for number, batch in enumerate(batches):
        taken = {row: timer(batch) for row, timer in enumerate(timers) if number < limits[row]}
        for row, spent in taken.items():
            own[row] += spent
            plain[row] += taken[0]
    per_frame = 1e6 * own[0] / sum(len(batch.frames) for batch in batches)
    rest = zip(own[1:], plain[1:], strict=True)
    return [f"1 ({per_frame:.1f} µs a frame)", *(f"{spent / base:.2f}" if base else "" for spent, base in rest)]


def training(model: Model, batch: Batch) -> float:
    graph = transcript_graph(model, batch.utterances)
    return seconds(partial(accumulate, model, graph, batch, Schedule().beams))


def decoding(decoder: Decoder, batch: Batch) -> float:
    return seconds(partial(decoder.transcribe, batch))


def rows(task: Task, work: Path, most: int) -> Iterator[tuple[str, ...]]:
    systems = [System("plain", task.plain), *task.systems]
    models = [Model.load(work / f"{system.stage}.npz") for system in systems]
    words = models[0].language or word_loop(list(models[0].lexicon.entries))
    search = models[0].tuned[words.kind]
    decoders = [
        Decoder(model, model.compile(words), replace(search, scene_beam=system.scene_beam))
        for model, system in zip(models, systems, strict=True)
    ]
    source = StoredFeatures(work / task.data)
    batches = [source.load(chunk) for chunk in source.chunks()[:most]]
    for model in models:
        model.density.bind(batches[0])  # packs its parameters
    trained = ratios([partial(training, model) for model in models], [system.train for system in systems], batches)
    decoded = ratios([partial(decoding, each) for each in decoders], [system.decode for system in systems], batches)
    for system, *figures in zip(systems, trained, decoded, strict=True):
        yield task.title, system.title, *figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("work/densities"), help="where the models and data are kept")
    parser.add_argument("--batches", type=int, choices=range(1, ALL + 1), default=ALL, metavar="N", help="use fewer")
    parser.add_argument("--only", default="", help="only the tasks whose titles hold this text")
    arguments = parser.parse_args()

    recipe = Path(__file__).with_suffix(".yaml")
    command = [sys.executable, "-m", "asrkit", "--quiet", "run", recipe, "--work", arguments.work]
    if status := subprocess.run(command, stdout=sys.stderr, check=False).returncode:
        sys.exit(status)
    print("| task | system | training | decoding |\n|---|---|--:|--:|")
    for task in TASKS:
        for row in rows(task, arguments.work, arguments.batches) if arguments.only in task.title else ():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
