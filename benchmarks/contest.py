"""One job done by asrkit and by its peers, back to back."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from material import Speech, emptied
from processes import Step, Usage, measure


class Verdict(NamedTuple):
    agreed: bool
    detail: str

    def __str__(self) -> str:
        return self.detail if self.agreed else f"**DISAGREE**: {self.detail}"


class Side(NamedTuple):
    """`steps` prepares whatever the program needs, and says how it does the job on some speech, in a given folder.

    `check` compares the output in asrkit's folder with that in this side's.
    """

    name: str
    present: bool
    speech: Speech
    steps: Callable[[Speech, Path], Sequence[Step]]
    check: Callable[[Path, Path], Verdict]


class Contest(NamedTuple):
    title: str
    ours: Side
    peers: Sequence[Side]
    scored: bool = False  # whether a check gives a WER, and so says something of asrkit's output alone


class Result(NamedTuple):
    """The usage is for all of asrkit's speech, even if the side ran on `minutes` of it only."""

    name: str
    minutes: float
    usage: Usage
    verdict: Verdict


class Outcome(NamedTuple):
    title: str
    paths: list[Result]  # asrkit on each vector path, widest first
    peers: dict[str, Result | None]  # None for one that is absent


def prepare(contest: Contest, out: Path) -> None:
    for side in (contest.ours, *contest.peers):
        if side.present:
            for speech in _portions(side, contest.ours.speech):
                side.steps(speech, emptied(out))


def play(contest: Contest, out: Path, paths: Sequence[str], repeat: int) -> Outcome:
    """asrkit on its first path, the peers, and asrkit's other paths. Times are medians over the rounds."""
    ours, present = contest.ours, [side for side in contest.peers if side.present]
    turns = {paths[0]: ours, **{side.name: side for side in present}, **dict.fromkeys(paths[1:], ours)}
    folders = {name: out / name.replace(" ", "-") for name in turns}
    rounds = [
        {name: _usage(side, ours.speech, folders[name], name if side is ours else None) for name, side in turns.items()}
        for _ in range(repeat)
    ]
    results = {}
    for name, side in turns.items():
        usage = Usage(*map(statistics.median, zip(*(usages[name] for usages in rounds), strict=True)))
        checked = contest.scored or name != paths[0]
        verdict = side.check(folders[paths[0]], folders[name]) if checked else Verdict(True, "")
        results[name] = Result(name, side.speech.minutes(), usage, verdict)
    return Outcome(
        contest.title, [results[path] for path in paths], {side.name: results.get(side.name) for side in contest.peers}
    )


def _portions(side: Side, whole: Speech) -> Iterator[Speech]:
    if side.speech != whole:
        yield side.speech.first()
    yield side.speech


def _usage(side: Side, whole: Speech, out: Path, vector_path: str | None) -> Usage:
    """A side that has a share of the speech is charged for its start-up once, and for the rest by the frame."""
    *start, usage = (measure(side.steps(speech, emptied(out)), out, vector_path) for speech in _portions(side, whole))
    if not start:
        return usage
    least = side.speech.first().frames()
    scale = (whole.frames() - least) / max(side.speech.frames() - least, 1)
    return usage._replace(seconds=start[0].seconds + max(usage.seconds - start[0].seconds, 0) * scale)
