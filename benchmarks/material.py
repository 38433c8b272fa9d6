"""The speech and the models that are measured. Each is made when first asked for, and kept in the work folder."""

import math
import shutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from processes import ASRKIT, run

from asrkit.corpus.data import Utterance, read_corpus, write_corpus
from asrkit.formats.audio import read_audio, write_audio
from asrkit.formats.text import write_lines
from asrkit.frontend.store import StoredFeatures

FRAMES_A_MINUTE = 6000
_SMOKE_STRIDE = 10


def cached(path: Path, make: Callable[[Path], object]) -> Path:
    """`path`, made if no earlier run finished it."""
    done = path.with_name(f".{path.name}.done")
    if not (done.exists() and path.exists()):
        print(f"preparing {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(path, ignore_errors=True)
        make(path)
        done.touch()
    return path


def made_by(path: Path, *arguments: object) -> Path:
    """`path`, cached, as the output of an asrkit command that takes it last."""
    return cached(path, lambda out: run([*ASRKIT, *arguments, out]))


def emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def written(path: Path, lines: Iterable[str]) -> Path:
    write_lines(path, lines)
    return path


@dataclass(frozen=True)
class Corpus:
    """an4 or fsdd. A smoke run has a tenth of it, and repeats nothing."""

    name: str
    source: Path
    home: Path
    smoke: bool

    def data(self) -> Path:
        return made_by(self.home / "data", "prepare", self.name, self.source, "--out")

    def recordings(self, part: str) -> list[Utterance]:
        """The utterances of `train` or `test` as WAV files, which every program reads."""

        def make(out: Path) -> None:
            out.mkdir()
            utterances = []
            for utterance in read_corpus(self.data() / part)[:: _SMOKE_STRIDE if self.smoke else 1]:
                assert utterance.audio
                samples, rate = read_audio(utterance.audio)
                # A much shorter clip has no room for a word of 16 states.
                if len(samples) >= 0.25 * rate:
                    write_audio(out / f"{utterance.id}.wav", samples, rate)
                    utterances.append(replace(utterance, audio=out / f"{utterance.id}.wav"))
            write_corpus(out, utterances)

        return read_corpus(cached(self.home / f"{part}-wav", make))

    def speech(self, part: str, minutes: float = 0) -> "Speech":
        """A part, repeated until it lasts at least that long."""
        once = Speech(self, part)
        return once if self.smoke or not minutes else Speech(self, part, math.ceil(minutes / once.minutes()))

    def trained(self) -> Path:
        """Phones of 8 Gaussians for AN4; for FSDD, Aurora's words of 16 states with 20 Gaussians."""
        if self.name == "an4":
            layout, schedule = ["--lexicon", self.data() / "lexicon.txt"], ["--gaussians", 8]
        else:
            layout, schedule = ["--config", "topology/aurora"], ["--gaussians", 20]
        data = "--data", self.speech("train").features()
        flat = made_by(self.home / "flat.npz", "init", *data, *layout, "--out")
        schedule += ["--frames-per-gaussian", 0, "--passes", 2]
        return made_by(self.home / "trained.npz", "train", *data, *schedule, "--model", flat, "--out")

    def htk_model(self) -> Path:
        return made_by(self.home / "htk-model", "convert", self.trained())

    def model(self) -> Path:
        """HTK's model read back, so that it has the same digits, and silences in the same places."""
        return made_by(self.home / "model.npz", "convert", self.htk_model())


@dataclass(frozen=True)
class Speech:
    """Copies of a part of a corpus, one after another, so that no program meets an utterance twice running.

    Copy 7 of the utterance X is 007-X. With `word`, only the utterances of that word alone are taken.
    """

    corpus: Corpus
    part: str
    copies: int = 1
    word: str | None = None
    most: int | None = None  # utterances

    @property
    def home(self) -> Path:
        return self.corpus.home / "-".join(map(str, filter(None, (self.part, f"x{self.copies}", self.word, self.most))))

    def first(self) -> "Speech":
        """One utterance, on which a program does little but start."""
        return replace(self, copies=1, most=1)

    def audio(self) -> Path:
        def make(out: Path) -> None:
            chosen = [u for u in self.corpus.recordings(self.part) if not self.word or u.words == (self.word,)]
            out.mkdir()
            utterances = []
            for copy in range(self.copies):
                for utterance in chosen[: self.most]:
                    assert utterance.audio
                    path = out / f"{copy:03}-{utterance.id}.wav"
                    path.hardlink_to(utterance.audio)
                    utterances.append(replace(utterance, id=path.stem, audio=path))
            write_corpus(out, utterances)

        return cached(self.home / "audio", make)

    def features(self) -> Path:
        return made_by(self.home / "features", "featurize", "--data", self.audio(), "--out")

    def htk_script(self) -> Path:
        """A list of the same features as HTK's files."""
        return made_by(self.home / "htk-features", "convert", self.features()) / "files.scp"

    def frames(self) -> int:
        if self.copies > 1:
            return self.copies * replace(self, copies=1).frames()
        return sum(entry.frames for entry in StoredFeatures(self.features()).entries.values())

    def minutes(self) -> float:
        return self.frames() / FRAMES_A_MINUTE
