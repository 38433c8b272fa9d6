"""How time and memory grow with the corpus: each command on AN4's training set, repeated to 10 and to 100 hours.

The corpus an4 is looked for under $ASRKIT_CORPORA. The features of 100 hours take 6 GB until the run ends.
"""

import argparse
import os
import shutil
import sys
from pathlib import Path

from material import Corpus, emptied
from processes import ASRKIT, Usage, measure


def usages(corpus: Corpus, hours: float, out: Path) -> tuple[float, dict[str, Usage]]:
    """The hours that there really were, and what each command took."""
    speech = corpus.speech("train", 60 * hours)
    audio, model = speech.audio(), ["--model", corpus.trained()]
    features = ["--data", out / "features"]
    commands = {
        "featurize": ["featurize", "--data", audio, "--out", out / "features"],
        "train, one pass": ["train", *features, *model, "--gaussians", 1, "--passes", 1, "--out", out / "model.npz"],
        "align": ["align", *features, *model, "--out", out / "words.ctm"],
        "decode at a beam of 120": ["decode", *features, *model, "--beam", 120, "--out", out / "words.txt"],
        "score": ["score", audio, out / "words.txt"],
    }
    found = {}
    for title, command in commands.items():
        found[title] = measure([[*ASRKIT, *command, "--jobs", 1]], out)
        print(f"{hours:g} hours, {title}: {found[title]}", file=sys.stderr)
    return speech.minutes() / 60, found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hours", nargs="*", type=float, default=[10, 100])
    parser.add_argument("--work", type=Path, default=Path("work/bench"), help="default: %(default)s")
    options = parser.parse_args()
    work, source = options.work.resolve() / "full", Path(os.environ.get("ASRKIT_CORPORA", "corpora"), "an4").resolve()
    corpus, out = Corpus("an4", source, work / "an4", smoke=False), work / "runs/scaling"
    sizes = [usages(corpus, hours, emptied(out)) for hours in options.hours]
    shutil.rmtree(out)

    print("| command |", *(f"{hours:.0f} hours: CPU s an hour | MB |" for hours, _ in sizes))
    print("|---|" + "--:|--:|" * len(sizes))
    for title in sizes[0][1]:
        cells = (f"{found[title].seconds / hours:.2f} | {found[title].megabytes:.0f} |" for hours, found in sizes)
        print(f"| {title} |", *cells)


if __name__ == "__main__":
    main()
