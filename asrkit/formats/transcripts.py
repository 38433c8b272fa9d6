"""Recognised or aligned words with their times, and the line formats that they are written in."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Span(NamedTuple):
    """Seconds from the start of the utterance. The score is the path's log score over the span, weights included."""

    label: str
    start: float
    end: float
    score: float


@dataclass(frozen=True)
class Transcript:
    """`score` is None if nothing was found. A state's label is `unit.position`, counting from 1."""

    id: str
    duration: float
    words: Sequence[Span] = ()
    score: float | None = None
    phones: Sequence[Span] = ()
    states: Sequence[Span] = ()

    @property
    def text(self) -> tuple[str, ...]:
        return tuple(span.label for span in self.words)


def _text(transcripts: Iterable[Transcript]) -> Iterator[str]:
    return (" ".join((transcript.id, *transcript.text)) for transcript in transcripts)


def _trn(transcripts: Iterable[Transcript]) -> Iterator[str]:
    return (" ".join((*transcript.text, f"({transcript.id})")) for transcript in transcripts)


def _ctm(transcripts: Iterable[Transcript]) -> Iterator[str]:
    return (f"{t.id} 1 {s.start:.3f} {s.end - s.start:.3f} {s.label}" for t in transcripts for s in t.words)


def _mlf(transcripts: Iterable[Transcript]) -> Iterator[str]:
    yield "#!MLF!#"
    for transcript in transcripts:
        yield f'"*/{transcript.id}.rec"'
        for span in transcript.words:
            yield f"{round(span.start * 1e7)} {round(span.end * 1e7)} {span.label} {span.score:.6f}"
        yield "."


def _json(transcripts: Iterable[Transcript]) -> Iterator[str]:
    for transcript in transcripts:
        score = None if transcript.score is None else round(transcript.score, 4)
        record = {"id": transcript.id, "text": " ".join(transcript.text), "duration": round(transcript.duration, 6)}
        record["score"] = score
        for tier, spans in (("word", transcript.words), ("phone", transcript.phones), ("state", transcript.states)):
            if spans or tier == "word":
                record[f"{tier}s"] = [
                    {tier: s.label, "start": round(s.start, 6), "end": round(s.end, 6), "score": round(s.score, 4)}
                    for s in spans
                ]
        yield json.dumps(record, ensure_ascii=False)


WRITERS: dict[str, Callable[[Iterable[Transcript]], Iterator[str]]] = {
    "text": _text,
    "json": _json,
    "ctm": _ctm,
    "mlf": _mlf,
    "trn": _trn,
}
