"""The table of stages: what each was, what it cost, and what it found."""

from collections.abc import Iterator
from typing import NamedTuple

from asrkit.base.errors import counted
from asrkit.pipeline.report.folder import Folder, Record


class Line(NamedTuple):
    record: Record
    cpu_seconds: float
    outcome: str
    failures: list[tuple[str, str]]


def stage_lines(folder: Folder) -> Iterator[Line]:
    for record in folder.stages:
        with folder.reading(f".asrkit/{record.name}.json", "record"):
            seconds, failures = (
                float(record.notes.get("cpu_seconds", 0)),
                list(record.notes.get("failures", {}).items()),
            )
            yield Line(record, seconds, "; ".join(_outcomes(record, folder)), failures)


def _outcomes(record: Record, folder: Folder) -> Iterator[str]:
    notes, history = record.notes, folder.models.get(record.name, {}).get("history")
    if len(notes.get("candidates", ())) > 1:
        yield f"chose {str(notes['chosen']).removesuffix('.npz')} of {len(notes['candidates'])}"
    if "wer" in notes:
        yield f"development WER {notes['wer']:.2f}%"
    if "scenes" in notes:
        yield counted(len(notes["scenes"]), "scene")
    if notes.get("result", {}).get("wer") is not None:
        yield f"{notes['result']['wer']:.2f}% errors"
    if record.kind == "train" and history and "log_likelihood" in history[-1]:
        yield f"log likelihood {history[-1]['log_likelihood']:.2f} after pass {len(history)}"
