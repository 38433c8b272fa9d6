"""asrkit against HTK: whole processes, back to back on one core, with the same models, data and beams.

HTK's tools are looked for in $HTK_BIN, and the corpora an4 and fsdd under $ASRKIT_CORPORA. Models and data are prepared
once and kept in the work folder. The exit status is 1 if two outputs disagree.
"""

import argparse
import fnmatch
import os
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.tables import table
from asrkit.corpus.data import read_corpus, write_corpus
from asrkit.corpus.references import read_labelled
from asrkit.formats.audio import read_audio, write_audio
from asrkit.formats.htk_features import read_features
from asrkit.formats.mlf import Label, mlf_lines
from asrkit.formats.mmf import read_mmf
from asrkit.formats.text import write_lines
from asrkit.frontend.store import StoredFeatures

Command = Sequence[object]
ASRKIT = (sys.executable, "-m", "asrkit", "--quiet")
BEAM = 250
SEARCH = {"an4": (5, -40), "fsdd": (1, -40)}  # language weight and word penalty
# A process starts with its parent's peak memory as its own, so commands are started by something small: GNU time or,
# failing that, a bare interpreter.
GNU_TIME = shutil.which("time") if sys.platform == "linux" else None
_MEASURE = """
import os, sys
status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)[1:]
print(usage.ru_utime, usage.ru_stime, usage.ru_maxrss, file=open(sys.argv[1], "w"), flush=True)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Size(NamedTuple):
    """Every `stride`th utterance of a corpus is used, and each task goes through those its number of times."""

    stride: int
    copies: dict[str, int]


SIZES = {
    "check": Size(10, {"features": 1, "train": 1, "decode": 1}),
    "full": Size(1, {"features": 4, "train": 4, "decode": 1}),
}


class Contest(NamedTuple):
    """Two commands for one job. `compare` says whether their outputs agree, and how closely."""

    ours: Command
    theirs: Command
    frames: int
    compare: Callable[[], tuple[bool, str]]


def run(command: Command) -> str:
    result = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False)
    if result.returncode:
        sys.exit(f"This failed: {' '.join(map(str, command))}\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    return result.stdout


def cached(path: Path, make: Callable[[Path], object]) -> Path:
    """`path`, made if no earlier run finished it."""
    done = path.with_name(f".{path.name}.done")
    if not (done.exists() and path.exists()):
        print(f"preparing {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        make(path)
        done.touch()
    return path


def written(path: Path, lines: Iterable[str]) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_lines(path, lines)
    return path


@dataclass(frozen=True)
class Corpus:
    """What the cases need of one corpus. Each part is made when it is first asked for."""

    name: str
    source: Path
    home: Path
    size: Size

    def data(self) -> Path:
        return cached(self.home / "data", lambda out: run([*ASRKIT, "prepare", self.name, self.source, "--out", out]))

    def audio(self, copies: int) -> Path:
        """A data directory of WAV files, which both programs read. Its copies of an utterance are links to one file."""

        def make(out: Path) -> None:
            (out / "wav").mkdir(parents=True, exist_ok=True)
            utterances = []
            for utterance in read_corpus(self.data())[:: self.size.stride]:
                assert utterance.audio
                samples, rate = read_audio(utterance.audio)
                # A much shorter clip has no room for a word of 16 states.
                if len(samples) < 0.25 * rate:
                    continue
                paths = [out / f"wav/{utterance.id}-{copy}.wav" for copy in range(copies)]
                write_audio(paths[0], samples, rate)
                for path in paths[1:]:
                    path.unlink(missing_ok=True)
                    path.hardlink_to(paths[0])
                utterances += [replace(utterance, id=path.stem, audio=path) for path in paths]
            write_corpus(out, utterances)

        return cached(self.home / f"audio-{copies}", make)

    def features(self, copies: int) -> Path:
        command = [*ASRKIT, "featurize", "--data", self.audio(copies), "--out"]
        return cached(self.home / f"feats-{copies}", lambda out: run([*command, out]))

    def htk_script(self, copies: int) -> Path:
        command = [*ASRKIT, "convert", self.features(copies)]
        return cached(self.home / f"htk-feats-{copies}", lambda out: run([*command, out])) / "files.scp"

    def htk_model(self) -> Path:
        """Phones of 8 Gaussians for AN4; for FSDD, Aurora's words of 16 states with 20 Gaussians."""

        def make(out: Path) -> None:
            flat, trained, data = self.home / "flat.npz", self.home / "trained.npz", ["--data", self.features(1)]
            if self.name == "an4":
                layout, schedule = ["--lexicon", self.data() / "lexicon.txt"], ["--gaussians", 8]
            else:
                layout, schedule = ["--config", "topology/aurora"], ["--gaussians", 20]
            run([*ASRKIT, "init", *data, *layout, "--out", flat])
            schedule += ["--frames-per-gaussian", 0, "--passes", 2]
            run([*ASRKIT, "train", *data, *schedule, "--model", flat, "--out", trained])
            run([*ASRKIT, "convert", trained, out])

        return cached(self.home / "htk-model", make)

    def model(self) -> Path:
        """HTK's model read back, so that it has the same digits, and silences in the same places."""
        return cached(self.home / "model.npz", lambda out: run([*ASRKIT, "convert", self.htk_model(), out]))

    def frames(self, copies: int) -> int:
        return copies * sum(entry.frames for entry in StoredFeatures(self.features(1)).entries.values())


def features(corpus: Corpus, out: Path) -> Contest:
    copies = corpus.size.copies["features"]
    audio, theirs = corpus.audio(copies), out / "theirs"
    run([*ASRKIT, "convert", corpus.features(1), out / "hcopy.cfg"])
    script = written(out / "files.scp", (f'"{u.audio}" "{theirs}/{u.id}.htk"' for u in read_corpus(audio)))
    plain = written(out / "plain.cfg", ["SAVEWITHCRC = F"])
    theirs.mkdir()

    def compare() -> tuple[bool, str]:
        stored, worst = StoredFeatures(out / "ours"), 0.0
        for batch in map(stored.load, stored.chunks()):
            expected = np.concatenate([read_features(theirs / f"{u.id}.htk").frames for u in batch.utterances])
            worst = max(
                worst, np.abs(batch.frames - expected).max() if expected.shape == batch.frames.shape else np.inf
            )
        return worst < 1e-2, f"features within {worst:.0e}"

    return Contest(
        ["featurize", "--data", audio, "--config", "frontend/mfcc_0_d_a_z", "--out", out / "ours"],
        ["HCopy", "-C", out / "hcopy.cfg", "-C", plain, "-S", script],
        corpus.frames(copies),
        compare,
    )


def train(corpus: Corpus, out: Path) -> Contest:
    """HERest takes a string of models, so both get one: the units and silences of a forced alignment."""
    copies, htk = corpus.size.copies["train"], corpus.htk_model()
    model = Model.load(corpus.model())
    align = [*ASRKIT, "align", "--model", corpus.home / "trained.npz", "--data", corpus.features(copies)]
    align += ["--level", "phone", "--format", "ctm", "--out"]
    aligned = read_labelled(cached(corpus.home / f"aligned-{copies}.ctm", lambda path: run([*align, path])))
    labels = {name: [Label(unit.name) for unit in units] for name, (units, _) in aligned.items()}
    mlf, script = written(out / "units.mlf", mlf_lines(labels)), corpus.htk_script(copies)
    lexicon = written(out / "units.dict", (f"{unit} {unit}" for unit in model.topology.units))
    run([*ASRKIT, "convert", htk, out / "in.npz", "--lexicon", lexicon])
    run([*ASRKIT, "convert", corpus.features(copies), mlf, out / "feats", "--to", "data"])
    schedule = written(out / "pass.yaml", ["steps: [{passes: 1}]", "min_occupancy: 0", f"beam: {BEAM}"])
    (out / "theirs").mkdir()

    def compare() -> tuple[bool, str]:
        reported = re.search(r"average log prob per frame = (\S+)", (out / "theirs.log").read_text())
        apart = abs(Model.load(out / "ours.npz").history[-1]["log_likelihood"] - float(reported[1] if reported else 0))
        run([*ASRKIT, "convert", out / "ours.npz", out / "ours"])
        ours, theirs = (read_mmf([out / side / "hmmdefs"]).hmms for side in ("ours", "theirs"))
        # HERest drops the components that starve, so each state is compared as a whole.
        pairs = [pair for name in ours for pair in zip(ours[name].states, theirs[name].states, strict=True)]
        worst = max(
            (np.abs(a.weights @ a.means - b.weights @ b.means) / np.sqrt(b.weights @ b.variances)).max()
            for a, b in pairs
        )
        return apart < 1e-2 and worst < 0.05, f"log likelihood within {apart:.0e}, means within {worst:.0e} deviations"

    options = ["-T", 1, "-m", 1, "-t", BEAM, BEAM, 4000, "-I", mlf, "-S", script]
    return Contest(
        ["train", "--data", out / "feats", "--model", out / "in.npz", "--config", schedule, "--out", out / "ours.npz"],
        ["HERest", *options, "-H", htk / "hmmdefs", "-M", out / "theirs", htk / "hmmlist"],
        corpus.frames(copies),
        compare,
    )


def decode(corpus: Corpus, out: Path, beam: float) -> Contest:
    copies, htk, (weight, penalty) = corpus.size.copies["decode"], corpus.htk_model(), SEARCH[corpus.name]

    def compare() -> tuple[bool, str]:
        # Homophones tie exactly, so words are compared by their sounds.
        sounds = {word: variants[0].units for word, variants in Model.load(corpus.model()).lexicon.entries.items()}
        ours, theirs = (
            {name: [sounds[label.name] for label in labels] for name, (labels, _) in read_labelled(path).items()}
            for path in (out / "ours.mlf", out / "theirs.mlf")
        )
        same = sum(theirs.get(name) == words for name, words in ours.items())
        # The programs prune at different moments, and near ties can fall either way in single precision.
        return same >= len(ours) * (0.998 if beam == np.inf else 0.98), f"the same words in {same} of {len(ours)}"

    ours = ["--grammar", htk / "loop.slf", "--lm-weight", weight, "--word-penalty", penalty, "--beam", beam]
    ours += ["--max-active", 0, "--format", "mlf", "--out", out / "ours.mlf"]
    theirs = ["-w", htk / "loop.slf", "-s", float(weight), "-p", float(penalty), *["-t", beam] * (beam < np.inf)]
    theirs += ["-l", "*", "-i", out / "theirs.mlf", htk / "dict", htk / "hmmlist"]
    return Contest(
        ["decode", "--model", corpus.model(), "--data", corpus.features(copies), *ours],
        ["HVite", "-H", htk / "hmmdefs", "-S", corpus.htk_script(copies), *theirs],
        corpus.frames(copies),
        compare,
    )


CASES: dict[str, Callable[[Corpus, Path], Contest]] = {
    "an4-features": features,
    "an4-train": train,
    "fsdd-train": train,
    "an4-decode-exact": partial(decode, beam=np.inf),
    "an4-decode-beam": partial(decode, beam=BEAM),
    "fsdd-decode-exact": partial(decode, beam=np.inf),
    "fsdd-decode-beam": partial(decode, beam=BEAM),
}


def measure(command: Command, log: Path) -> tuple[float, float]:
    """CPU seconds, user and system together, and the peak resident megabytes."""
    usage = log.with_suffix(".usage")
    starter = [GNU_TIME, "-f", "%U %S %M", "-o"] if GNU_TIME else [sys.executable, "-S", "-E", "-c", _MEASURE]
    log.write_text(run([*starter, usage, *command]))
    user, system, peak = map(float, usage.read_text().split())
    return user + system, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def contested(name: str, contest: Contest, out: Path, repeat: int) -> tuple[list[object], bool]:
    """A row of the table, with the median time and the highest memory, and whether the outputs agree."""
    folder = os.environ.get("HTK_BIN")
    peer = shutil.which(str(contest.theirs[0]), path=folder) if folder else None
    commands = {
        "ours": [*ASRKIT, *contest.ours, "--jobs", 1],
        **({"theirs": [peer, *contest.theirs[1:]]} if peer else {}),
    }
    rounds = [[measure(command, out / f"{side}.log") for side, command in commands.items()] for _ in range(repeat)]
    seconds = [statistics.median(time for time, _ in side) for side in zip(*rounds, strict=True)]
    peaks = [max(peak for _, peak in side) for side in zip(*rounds, strict=True)]
    row: list[object] = [name, f"{contest.frames / 6000:.0f}", f"{seconds[0]:.2f}"]
    if not peer:
        return [*row, "absent", "", f"{peaks[0]:.0f}", "absent", ""], True
    agreed, detail = contest.compare()
    print(f"{name}: {'' if agreed else 'THE OUTPUTS DISAGREE: '}{detail}", flush=True)
    row += [f"{seconds[1]:.2f}", f"{seconds[1] / seconds[0]:.1f}"]
    return [*row, *(f"{peak:.0f}" for peak in peaks), f"{peaks[1] / peaks[0]:.2f}"], agreed


def results(names: Sequence[str], work: Path, size: Size, repeat: int) -> Iterator[tuple[list[object], bool]]:
    corpora = os.environ.get("ASRKIT_CORPORA")
    for name in names:
        kind, out = name.split("-")[0], work / "runs" / name
        if not corpora or not Path(corpora, kind).is_dir():
            print(f"{name}: there is no {kind} under $ASRKIT_CORPORA", flush=True)
            yield [name, "absent", *[""] * 6], True
            continue
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir(parents=True)
        yield contested(name, CASES[name](Corpus(kind, Path(corpora, kind), work / kind, size), out), out, repeat)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["*"], help=f"names or wildcards, from: {', '.join(CASES)}")
    parser.add_argument("--work", type=Path, default=Path("work/bench"), help="default: %(default)s")
    parser.add_argument("--size", choices=SIZES, default="full", help="check is too small for its times to mean much")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="run each pair N times, and take medians")
    options = parser.parse_args()
    if unknown := [pattern for pattern in options.cases if not fnmatch.filter(CASES, pattern)]:
        parser.error(f"no case matches '{unknown[0]}'")
    if options.repeat < 1:
        parser.error("--repeat must be at least 1")
    names = [name for name in CASES if any(fnmatch.fnmatch(name, pattern) for pattern in options.cases)]
    done = list(results(names, options.work.resolve() / options.size, SIZES[options.size], options.repeat))
    header = ["case", "audio min", "asrkit s", "HTK s", "HTK/asrkit", "asrkit MB", "HTK MB", "HTK/asrkit"]
    print("", *table([header, *(row for row, _ in done)]), sep="\n")
    floor = "" if GNU_TIME else " Without GNU time, memory reads no lower than a bare interpreter's, about 9 MB."
    print(f"\nSeconds are CPU time, user and system; MB is peak memory.{floor}")
    return 0 if all(agreed for _, agreed in done) else 1


if __name__ == "__main__":
    sys.exit(main())
