"""Recognised or aligned words with their times, and the line formats that they are written in."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from asrkit.formats.htk_strings import escape

Level = Literal["word", "phone", "state"]


class Span(NamedTuple):
    """Seconds from the start of the utterance. The score is the path's log score over the span, weights included."""

    label: str
    start: float
    end: float
    score: float


class Gap(NamedTuple):
    """Frames that never arrived. Like every time in a transcript, `time` counts only the signal that did."""

    time: float
    duration: float
    frames: int


@dataclass(frozen=True)
class Transcript:
    """`score` is None if nothing was found. A state's label is `unit.position`, and like `rank` it counts from 1."""

    id: str
    duration: float
    words: Sequence[Span] = ()
    score: float | None = None
    phones: Sequence[Span] = ()
    states: Sequence[Span] = ()
    rank: int | None = None  # in an N-best list
    scene: str | None = None  # if the model has scenes, the one that won most of the frames
    scenes: Sequence[Span] = ()  # if the scene changed
    gaps: Sequence[Gap] | None = None  # if the model allows for them

    @property
    def text(self) -> tuple[str, ...]:
        return tuple(span.label for span in self.words)

    @property
    def key(self) -> str:
        """The id, with the rank if there is one, as Kaldi writes N-best lists."""
        return self.id if self.rank is None else f"{self.id}-{self.rank}"

    @property
    def tiers(self) -> dict[Level, Sequence[Span]]:
        return {"word": self.words, "phone": self.phones, "state": self.states}


def _text(transcripts: Iterable[Transcript], level: Level) -> Iterator[str]:
    return (" ".join((t.key, *(span.label for span in t.tiers[level]))) for t in transcripts)


def _trn(transcripts: Iterable[Transcript], level: Level) -> Iterator[str]:
    return (" ".join((*(span.label for span in t.tiers[level]), f"({t.key})")) for t in transcripts)


def _ctm(transcripts: Iterable[Transcript], level: Level) -> Iterator[str]:
    """CTM's sixth column is a confidence from 0 to 1, which a log score is not, so there is none."""
    return (f"{t.key} 1 {s.start:.3f} {s.end - s.start:.3f} {s.label}" for t in transcripts for s in t.tiers[level])


def _mlf(transcripts: Iterable[Transcript], level: Level) -> Iterator[str]:
    """Below the level of words, the line on which a word starts also names it, as HVite's do."""
    yield "#!MLF!#"
    for transcript in transcripts:
        yield '"*/{}.rec"'.format(transcript.key.replace("\\", "\\\\").replace('"', '\\"'))
        words = {} if level == "word" else {span.start: f" {escape(span.label)}" for span in transcript.words}
        for label, start, end, score in transcript.tiers[level]:
            yield f"{round(start * 1e7)} {round(end * 1e7)} {escape(label)} {score:.6f}{words.get(start, '')}"
        yield "."


def _json(transcripts: Iterable[Transcript], level: Level) -> Iterator[str]:
    """Every tier that the transcript has, whatever the level."""
    for transcript in transcripts:
        record: dict[str, Any] = {"id": transcript.id, **({"rank": transcript.rank} if transcript.rank else {})}
        record["text"], record["duration"] = " ".join(transcript.text), round(transcript.duration, 6)
        record["score"] = None if transcript.score is None else round(transcript.score, 4)
        if transcript.scene is not None:
            record["scene"] = transcript.scene
        for tier, spans in [*transcript.tiers.items(), ("scene", transcript.scenes)]:
            if spans or tier == "word":
                record[f"{tier}s"] = [
                    {tier: s.label, "start": round(s.start, 6), "end": round(s.end, 6), "score": round(s.score, 4)}
                    for s in spans
                ]
        if transcript.gaps is not None:
            record["gaps"] = [{key: round(value, 6) for key, value in gap._asdict().items()} for gap in transcript.gaps]
        yield json.dumps(record, ensure_ascii=False)


WRITERS: dict[str, Callable[[Iterable[Transcript], Level], Iterator[str]]] = {
    "text": _text,
    "json": _json,
    "ctm": _ctm,
    "mlf": _mlf,
    "trn": _trn,
}
