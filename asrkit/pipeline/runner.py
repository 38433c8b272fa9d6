"""Running a recipe's stages, each only if its fingerprint has changed."""

import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from asrkit.base.errors import AsrkitError
from asrkit.base.outputs import checkpoint_of
from asrkit.base.parallel import Jobs, cpu_seconds
from asrkit.base.settings import SettingError
from asrkit.base.tables import table
from asrkit.evaluation.printing import bounds, percent
from asrkit.pipeline.recipe import Job, Recipe
from asrkit.pipeline.stage import MODEL, Context, execute
from asrkit.pipeline.work import FINAL, RESULTS, WorkFolder

log = logging.getLogger(__name__)

RESULTS_VERSION = 1


def run_jobs(recipe: Recipe, wanted: Sequence[Job], jobs: Jobs) -> list[dict[str, Any]]:
    """Bring these stages up to date, write final.npz and results.json, and return the rows of the results."""
    _require_inputs(recipe, wanted)
    work = WorkFolder(recipe.work)
    with work.locked():
        for number, job in enumerate(wanted, 1):
            _run(job, recipe, work, jobs, f"[{number}/{len(wanted)}] {job.name}")
        # Stages that were not asked for count too if they are up to date, so that a partial run loses no results.
        current = _current(recipe, work, {job.name for job in wanted})
        if models := [job.out for job in current if job.stage.suffix == MODEL]:
            work.publish(FINAL, models[-1])
        rows = [_row(job, work) for job in current if "result" in work.notes(job.out)]
        about = {"note": recipe.note, "outputs": [job.out.name for job in recipe.jobs.values()]}
        results = {"format": "asrkit-results", "version": RESULTS_VERSION, "results": rows, **about}
        work.publish(RESULTS, (json.dumps(results, indent=1) + "\n").encode())
    return rows


def _require_inputs(recipe: Recipe, wanted: Sequence[Job]) -> None:
    """A missing file is reported now, not after an hour of training."""
    # A missing corpus is reported, or fetched, by the stage whose source it is.
    sources = [path for job in wanted for key in job.stage.sources for path in job.stage.inputs().get(key, ())]
    for job in wanted:
        made = [*(recipe.jobs[name].out for name in job.needs), *(path for path in sources if not path.exists())]
        for key, paths in job.stage.inputs().items():
            for path in paths:
                if not (path.exists() or any(map(path.is_relative_to, made))):
                    raise AsrkitError(
                        f"'{path}' is neither a file nor an earlier stage's output", job.document.places[key]
                    )


def _run(job: Job, recipe: Recipe, work: WorkFolder, jobs: Jobs, title: str) -> None:
    job.stage.prepare_inputs()
    fingerprint = work.fingerprints.of(job.stage)
    if work.is_current(job.out, fingerprint):
        log.info("%s: up to date", title)
        work.record(job.out, fingerprint, job.stage, work.notes(job.out))  # an input may have been renamed
        checkpoint_of(job.out).unlink(missing_ok=True)
        return
    log.info("%s: %s", title, job.kind)
    work.claim(job.out)
    upstream = {recipe.jobs[name].out: work.notes(recipe.jobs[name].out) for name in job.needs}
    context, started = Context(jobs, fingerprint, upstream=upstream), cpu_seconds(jobs)

    def record() -> None:
        notes = {"cpu_seconds": round(cpu_seconds(jobs) - started, 3), "failures": context.failures.reasons}
        work.record(job.out, fingerprint, job.stage, {**notes, **context.notes})

    try:
        execute(job.stage, job.out, context, record)
    except SettingError as error:
        raise AsrkitError(
            error.cause, job.document.places.get(error.key, job.document.place), cure=error.cure
        ) from None


def _current(recipe: Recipe, work: WorkFolder, known: set[str]) -> list[Job]:
    """The stages that are up to date, as are all that they need."""
    for job in recipe.jobs.values():
        if job.name not in known and known.issuperset(job.needs) and job.out.exists():
            try:
                if work.is_current(job.out, work.fingerprints.of(job.stage)):
                    known.add(job.name)
            except AsrkitError:
                continue  # it will be reported when the stage is run
    return [job for job in recipe.jobs.values() if job.name in known]


def _row(job: Job, work: WorkFolder) -> dict[str, Any]:
    row = dict(work.notes(job.out)["result"])
    row["system"] = row["system"] or job.name
    # This is no part of the score's record, since a decode that runs again and gives the same words is not rescored.
    seconds = [
        work.notes(hyp).get("cpu_seconds") if hyp.parent == work.path else None for hyp in job.stage.inputs()["hyp"]
    ]
    row["cpu_seconds"] = None if None in seconds else round(sum(filter(None, seconds)), 3)
    return {**row, **{key: Path(job.out.name, row[key]).as_posix() for key in ("ref", "hyp")}}


def plan_lines(recipe: Recipe, wanted: Sequence[Job]) -> Iterator[str]:
    """What a run would do. Nothing is written."""
    _require_inputs(recipe, wanted)
    current = {job.name for job in _current(recipe, WorkFolder(recipe.work), set())}

    def state(job: Job) -> str:
        if job.name in current:
            return "up to date"
        return "runs if its inputs change" if job.out.exists() and not current.issuperset(job.needs) else "runs"

    return table([[job.name, job.kind, job.out, state(job)] for job in wanted], left=4)


def result_lines(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    """The results as a table."""
    header = ["system", "test", "WER %", "95% interval", "words", "CPU s"]
    cells = [
        [
            row["system"],
            row["test"],
            percent(row["wer"]),
            bounds(row["ci95"]),
            row["words"],
            percent(row["cpu_seconds"]),
        ]
        for row in rows
    ]
    if any("paper" in row for row in rows):
        header.append("paper's WER %")
        cells = [[*line, percent(row.get("paper"))] for line, row in zip(cells, rows, strict=True)]
    return table([header, *cells], left=2)
