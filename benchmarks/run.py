"""asrkit beside its peers: whole processes, back to back on one core, with the same models, data and beams.

The corpora an4 and fsdd are looked for under $ASRKIT_CORPORA, HTK's tools in $HTK_BIN, and the other peers among the
installed packages. Models, data and beams are prepared once and kept in the work folder. The results are printed as
Markdown, and the exit status is 1 if two outputs disagree. docs/speed.md has the method.
"""

import argparse
import fnmatch
import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import alone
import decoding
import featurizing
import tables
import training
import whole_recipe
from contest import Contest, Outcome, play, prepare
from material import Corpus, emptied

from asrkit.kernels import cpu

# The corpus of each row, and what it measures.
ROWS: dict[str, tuple[str, Callable[[Corpus], Contest | alone.Measurement]]] = {
    "features": ("an4", featurizing.contest),
    "train-an4": ("an4", training.contest),
    "train-digits": ("fsdd", training.contest),
    "exact-an4": ("an4", decoding.exact),
    "exact-digits": ("fsdd", decoding.exact),
    "pruned-an4": ("an4", decoding.pruned),
    "pruned-digits": ("fsdd", decoding.pruned),
    "recipe": ("an4", whole_recipe.contest),
    "second-core": ("an4", alone.second_core),
    "cold-decode": ("an4", alone.cold_decode),
    "long-recording": ("an4", alone.long_recording),
}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", default=["*"], help=f"names or wildcards, from: {', '.join(ROWS)}")
    parser.add_argument("--work", type=Path, default=Path("work/bench"), help="default: %(default)s")
    parser.add_argument("--smoke", action="store_true", help="too little data for the times to mean anything")
    parser.add_argument("--prepare", action="store_true", help="make the data, models and beams, and measure nothing")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="run each row N times, and take medians")
    parser.add_argument("--one-path", action="store_true", help="leave out the narrower vector paths")
    parser.add_argument("--no-peers", action="store_true", help="run asrkit alone")
    options = parser.parse_args()
    if unknown := [pattern for pattern in options.rows if not fnmatch.filter(ROWS, pattern)]:
        parser.error(f"no row matches '{unknown[0]}'; the rows are: {', '.join(ROWS)}")
    if options.repeat < 1:
        parser.error("--repeat must be at least 1")
    options.rows = [name for name in ROWS if any(fnmatch.fnmatch(name, pattern) for pattern in options.rows)]
    return options


def main() -> int:
    options = parse_options()
    work = options.work.resolve() / ("smoke" if options.smoke else "full")
    paths = cpu.PATHS[cpu.chosen() :: -1][: 1 if options.one_path else None]
    outcomes: list[Outcome] = []
    figures: list[alone.Figure] = []
    for name in options.rows:
        (kind, row), out, started = ROWS[name], work / "runs" / name, time.perf_counter()
        source = Path(os.environ.get("ASRKIT_CORPORA", "corpora"), kind).resolve()
        if not source.is_dir():
            figures.append(alone.Figure(name, f"absent: there is no {kind} under $ASRKIT_CORPORA"))
            continue
        job = row(Corpus(kind, source, work / kind, options.smoke))
        if isinstance(job, Contest):
            contest = job._replace(peers=[]) if options.no_peers else job
            prepare(contest, out)
            outcomes += [] if options.prepare else [play(contest, out, paths, options.repeat)]
        elif not options.prepare:
            figures += job(emptied(out), options.repeat)
        print(f"{name}: {time.perf_counter() - started:.0f} s", file=sys.stderr)

    print(*tables.beside_peers(outcomes), *tables.vector_paths(outcomes), *tables.other_figures(figures), sep="\n")
    results = [result for outcome in outcomes for result in (*outcome.paths, *outcome.peers.values()) if result]
    if all(result.verdict.agreed for result in results) and all(figure.verdict.agreed for figure in figures):
        for name in options.rows:
            shutil.rmtree(work / "runs" / name, ignore_errors=True)
        return 0
    print(f"\nSome outputs disagree. They are kept in {work / 'runs'}.", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
