"""Decoding time of the synchronous HMMs, as multiples of the baseline's.

    asrkit run aurora2_synchronous --work WORK
    python benchmarks/scenes.py WORK

The systems take turns at each batch of the test set, so that a machine whose speed drifts treats them alike. The time
is CPU time from the features in memory to the transcripts.
"""

import argparse
import math
import time
from dataclasses import replace
from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.tables import table
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.words import word_loop
from asrkit.search.decoder import Decoder


def decoder(path: Path, scene_beam: float = math.inf) -> Decoder:
    model = Model.load(path)
    search = replace(model.tuned["loop"], scene_beam=scene_beam)
    return Decoder(model, model.compile(word_loop(list(model.lexicon.entries))), search)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path, help="the recipe's work folder")
    parser.add_argument("--every", type=int, default=8, help="take every this many batches")
    arguments = parser.parse_args()

    work = arguments.work
    systems = {"baseline": decoder(work / "baseline_model.npz")}
    for path in sorted(work.glob("scenes_*.npz"), key=lambda path: int(path.stem.split("_")[1])):
        systems[path.stem] = decoder(path)
    for beam in (math.inf, 100, 50, 20):
        systems[f"tied_18, scene beam {beam:g}"] = decoder(work / "tied_18.npz", beam)

    source, seconds = StoredFeatures(work / "test_features"), dict.fromkeys(systems, 0.0)
    for chunk in source.chunks()[:: arguments.every]:
        batch = source.load(chunk)
        for name, system in systems.items():
            started = time.process_time()
            system.transcribe(batch)
            seconds[name] += time.process_time() - started
    rows = [[name, f"{value:.2f}", f"{value / seconds['baseline']:.2f}"] for name, value in seconds.items()]
    print("\n".join(table([["system", "CPU s", "times the baseline"], *rows])))


if __name__ == "__main__":
    main()
