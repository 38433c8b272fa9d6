"""What a work folder holds. It is only read, so a run may be going on in it."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrkit.acoustic import model
from asrkit.base.errors import AsrkitError
from asrkit.formats.archive import Header, checked_header, damage_named, read_header, require
from asrkit.pipeline import runner, work
from asrkit.pipeline.stages import score
from asrkit.pipeline.work import FINAL, RESULTS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Record:
    """A stage, by the name of its output. Its inputs are relative to the work folder if they lie in it."""

    name: str
    finished: bool
    kind: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, Sequence[str]] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)

    def sources(self, *keys: str) -> list[str]:
        """The outputs that these inputs lie in, or that any does."""
        return [path.split("/")[0] for key in keys or self.inputs for path in self.inputs.get(key, ())]


class Paired(NamedTuple):
    """The other system's error rate, and the paired test of the difference."""

    wer: float | None
    p_value: float


@dataclass(frozen=True)
class Result:
    """A row of the results, and the summary in its score folder. Unless it is `listed`, results.json lacks it."""

    stage: Record
    system: str
    test: str
    wer: float | None
    words: int
    ci95: tuple[float, float] | None
    paper: float | None
    cpu_seconds: float | None
    against: Paired | None
    listed: bool
    summary: Header


class Folder:
    """A file that cannot be read costs the report only its own part, and is named in `problems`."""

    def __init__(self, path: Path) -> None:
        if not ((path / ".asrkit").is_dir() or (path / RESULTS).is_file()):
            raise AsrkitError(
                "this is not a recipe's work folder" if path.exists() else "there is no such folder",
                path,
                cure="Name the folder that `asrkit run` filled: its --work, or else work/RECIPE.",
            )
        self.path, self.problems = path, list[str]()
        self.published = read_header(path / RESULTS, "results", runner.RESULTS_VERSION) if self.has(RESULTS) else {}
        self.records = self._records()
        self.results = self._results()
        self.models = self._model_headers()

    def has(self, name: str) -> bool:
        return (self.path / name).exists()

    @contextmanager
    def reading(self, name: str, kind: str) -> Iterator[Path]:
        """The path of a file. If anything is wrong with it, the block is given up."""
        try:
            with damage_named(self.path / name, kind):
                yield self.path / name
        except AsrkitError as error:
            log.warning("left out of the report: %s", AsrkitError(error.cause, error.place))
            self.problems.append(f"{name}: {error.cause}")

    def record(self, name: str) -> Record:
        return self.records.get(name) or Record(name, finished=True)

    def _records(self) -> dict[str, Record]:
        """But for those of stages that the recipe had lost by the time that it wrote its results."""
        records, outputs = {}, self.published.get("outputs")
        for path in sorted(self.path.glob(".asrkit/[!.]*.json")):
            name = path.stem
            dropped = outputs and name not in outputs and path.stat().st_mtime < (self.path / RESULTS).stat().st_mtime
            if name not in (FINAL, RESULTS) and not dropped:
                with self.reading(f".asrkit/{name}.json", "record"):
                    stored = read_header(path, "record", work.VERSION)
                    stage, notes = stored.get("stage", {}), dict(stored.get("notes", {}))
                    inputs = {key: list(map(str, paths)) for key, paths in stage.get("inputs", {}).items()}
                    described = stage.get("kind", ""), dict(stage.get("settings", {})), inputs
                    records[name] = Record(name, bool(stored["fingerprint"]), *described, notes)
        return records

    def _results(self) -> list[Result]:
        """By test set, the headline first. results.json is written as a run ends; the records know of later scores."""
        with damage_named(self.path / RESULTS, "results"):
            listed = {Path(row["ref"]).parent.name: row for row in self.published.get("results", ())}
        scored = (record for record in self.records.values() if "result" in record.notes and self.has(record.name))
        recorded = {record.name: record.notes["result"] for record in scored}
        results = []
        for name, row in (listed | recorded).items():
            summary: Header = {}
            with self.reading(f"{name}/score.json", "score") as path:
                require(path.exists(), "it is missing")
                summary = read_header(path, "score", score.VERSION)
            with self.reading(RESULTS if name not in recorded else f".asrkit/{name}.json", "results"):
                current = name in listed and listed[name]["wer"] == row["wer"]
                row = listed[name] if current else row  # its decoding time may be later than the record's
                wer, paper, seconds = (_number(row.get(key)) for key in ("wer", "paper", "cpu_seconds"))
                bounds = row["ci95"] and (float(row["ci95"][0]), float(row["ci95"][1]))
                against = (other := row.get("against")) and Paired(_number(other["wer"]), float(other["p_value"]))
                figures = wer, int(row["words"]), bounds, paper, seconds, against
                results.append(
                    Result(self.record(name), row["system"] or name, row["test"], *figures, current, summary)
                )
        tests = list(dict.fromkeys(["test", *(result.test for result in results)]))
        return sorted(results, key=lambda result: tests.index(result.test))

    def _model_headers(self) -> dict[str, Header]:
        """Without their lexicons. A folder may have hundreds of models, so their arrays are not read."""
        headers = {}
        for name in sorted(path.name for path in self.path.glob("[!.]*.npz")):
            with self.reading(name, "model") as path, path.open("rb") as file, np.load(file) as archive:
                header = json.loads(archive["header"].tobytes()) if "header" in archive else {}
                if header.get("format") == "asrkit-model":
                    checked_header(header, path, "model", model.VERSION)
                    headers[name] = {key: header[key] for key in ("history", "density")} | {"gaps": header.get("gaps")}
        return headers

    @cached_property
    def stages(self) -> list[Record]:
        """Each comes after its inputs, and those behind the first results come first."""
        ordered, seen = [], set()
        waiting = [(name, False) for name in reversed([*(result.stage.name for result in self.results), *self.records])]
        while waiting:
            name, ready = waiting.pop()
            if ready:
                ordered.append(self.records[name])
            elif name in self.records and name not in seen:
                seen.add(name)
                waiting += [(name, True), *((source, False) for source in reversed(self.records[name].sources()))]
        return ordered

    def decodings(self, result: Result) -> list[Record]:
        """The stages that recognised what a result scores."""
        waiting, found = result.stage.sources("hyp"), []
        for name in waiting:
            if (record := self.record(name)).kind == "decode":
                found.append(record)
            else:  # such as a mapping of the words
                waiting += [source for source in record.sources() if source not in waiting]
        return found

    def tested_models(self) -> list[str]:
        """In the order of the results, with each system's first fold before any system's second."""
        folds = zip_longest(*map(self.decodings, self.results))
        names = (name for fold in folds for record in fold if record for name in record.sources("model"))
        return [name for name in dict.fromkeys(names) if name in self.models]

    def by_test(self) -> dict[str, list[Result]]:
        return {test: list(results) for test, results in groupby(self.results, lambda result: result.test)}


def _number(value: Any) -> float | None:
    return None if value is None else float(value)
