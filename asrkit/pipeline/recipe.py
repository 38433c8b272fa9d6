"""Reading a recipe: every key of every stage is checked before anything runs."""

import fnmatch
import os
import typing
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from asrkit.base.bundled import bundled, bundled_recipes
from asrkit.base.errors import AsrkitError, Place, listed, suggest
from asrkit.formats.yaml_file import MAX_DEPTH, Document, parse_yaml, read_document, with_includes
from asrkit.pipeline.expansion import mapping, substitute, unroll
from asrkit.pipeline.schema import parse_settings
from asrkit.pipeline.stage import STAGES, Stage, path_fields, stage_class
from asrkit.pipeline.work import FINAL, RESULTS

VERSION = 1
_KEYS = ("version", "description", "note", "settings", "stages")
_COMMAND_LINE = Place(Path("--set"))


@dataclass(frozen=True)
class Job:
    """One stage of a recipe. `needs` names the earlier ones whose outputs it reads."""

    name: str
    kind: str
    stage: Stage
    out: Path
    needs: tuple[str, ...]
    document: Document


@dataclass(frozen=True)
class Recipe:
    """`note` is printed under the results."""

    work: Path
    jobs: dict[str, Job]
    note: str

    def job(self, name: str) -> Job:
        if name not in self.jobs:
            raise AsrkitError(f"the recipe has no stage '{name}'", cure=suggest(name, self.jobs))
        return self.jobs[name]

    def with_needs(self, wanted: Sequence[Job]) -> list[Job]:
        """These jobs and all that they depend on, in order."""
        names = {job.name for job in wanted}
        for job in reversed(self.jobs.values()):
            if job.name in names:
                names.update(job.needs)
        return [job for job in self.jobs.values() if job.name in names]


def find_recipe(name: str) -> Path:
    """A file, a folder that holds recipe.yaml, or a bundled name."""
    for candidate in (Path(name), Path(name, "recipe.yaml"), bundled("recipes") / name / "recipe.yaml"):
        if candidate.is_file():
            return candidate
    raise AsrkitError(f"'{name}' is neither a recipe file nor a bundled recipe", cure=suggest(name, bundled_recipes()))


def read_recipe(name: str, work: Path | None = None, overrides: Sequence[str] = ()) -> Recipe:
    """An override is KEY=VALUE, where the key is one of the recipe's settings or STAGE.KEY."""
    path = find_recipe(name)
    document = with_includes(read_document(path))
    for key in document.without(*_KEYS):
        raise AsrkitError(f"unknown key '{key}'", document.places[key], cure=suggest(key, [*_KEYS, "include"]))
    if document.get("version", VERSION) != VERSION:
        raise AsrkitError(f"this asrkit reads recipes of version {VERSION}", document.places["version"])
    work = work or Path("work", path.resolve().parent.name if path.name == "recipe.yaml" else path.stem)

    changes = [_override(text) for text in overrides]
    variables = _variables(mapping(document, "settings"), changes)
    stages = unroll(mapping(document, "stages"), variables)
    if not stages:
        raise AsrkitError("the recipe has no stages", path)
    for key, value in changes:
        if key.split(".")[0] not in variables:
            _change_stages(stages, key, value, variables)
    jobs: dict[str, Job] = {}
    names, taken = list(stages), {FINAL, RESULTS}
    for stage_name, body in stages.items():
        job = jobs[stage_name] = _job(stage_name, body, work, jobs, names)
        if job.out.name in taken:
            cause = f"the stage '{job.name}' would write {job.out.name}, which is taken"
            raise AsrkitError(cause, body.place, cure="Rename it.")
        taken.add(job.out.name)
    return Recipe(work, jobs, str(document.get("note") or "").strip())


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key or key.count(".") > MAX_DEPTH:
        raise AsrkitError(f"--set takes KEY=VALUE, not '{text}'")
    return key.strip(), parse_yaml(value, _COMMAND_LINE.path)


def _nested(keys: Sequence[str], value: Any) -> Document:
    document = Document(_COMMAND_LINE)
    document.put(keys[0], _nested(keys[1:], value) if keys[1:] else value, _COMMAND_LINE)
    return document


def _variables(settings: Document, changes: Sequence[tuple[str, Any]]) -> Document:
    """A setting may use those above it, and $corpora."""
    written = _nested(
        ["corpora"], str(Path(os.environ.get("ASRKIT_CORPORA") or "corpora").absolute()).replace("$", "$$")
    )
    written = settings.over(written)
    for key, value in changes:
        if key.split(".")[0] in written:
            written = _nested(key.split("."), value).over(written)
    variables = Document(settings.place)
    for key, value in written.items():
        variables.put(key, *substitute(value, written.places[key], variables))
    return variables


def _change_stages(stages: Document, key: str, value: Any, variables: Document) -> None:
    parts = key.split(".")
    # A stage's name may itself hold a dot, as in weight_0.5.
    for cut in range(1, len(parts)):
        if names := fnmatch.filter(stages, ".".join(parts[:cut])):
            for name in names:
                stages[name] = _nested(parts[cut:], value).over(stages[name])
                stages[name].place = stages.places[name]
            return
    cure = f"Name one of its keys: {key}.KEY=VALUE" if key in stages else suggest(parts[0], [*variables, *stages])
    raise AsrkitError(f"'{key}' is neither a setting of the recipe nor STAGE.KEY", _COMMAND_LINE, cure=cure)


def _job(name: str, body: Document, work: Path, earlier: dict[str, Job], names: Sequence[str]) -> Job:
    if "include" in body:
        raise AsrkitError("a stage has no key 'include'", body.places["include"], cure="Did you mean 'config'?")
    if "config" in body:
        body.put("include", body.pop("config"), body.places.pop("config"))
    body = with_includes(body)
    if "run" not in body:
        raise AsrkitError(f"the stage '{name}' has no `run:` key", body.place, cure=suggest("", STAGES))
    if (kind := " ".join(str(body["run"]).split())) not in STAGES:
        raise AsrkitError(f"'{kind}' is not a kind of stage", body.places["run"], cure=suggest(kind, STAGES))

    settings = body.without("run")
    needs: list[str] = []
    many = {field.name for field in fields(stage_class(kind)) if typing.get_origin(field.type) is tuple}
    for key in path_fields(stage_class(kind)):
        if isinstance(value := settings.get(key), str | list):
            paths: list[Path] = []
            for written in value if isinstance(value, list) else [value]:
                found, used = _resolve(str(written), settings.places[key], earlier, names)
                paths, needs = paths + found, needs + used
            if key not in many and len(paths) != 1:
                cause = f"'{key}' takes one path, and this gives {len(paths)}"
                raise AsrkitError(cause, settings.places[key], cure=listed(paths))
            settings[key] = paths if key in many else paths[0]
    stage = parse_settings(stage_class(kind), settings)
    return Job(name, kind, stage, work / f"{name}{stage.suffix}", tuple(dict.fromkeys(needs)), settings)


def _resolve(written: str, place: Place, earlier: dict[str, Job], names: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The paths that a value means, and the stages that make them.

    It starts with an earlier stage's name, or a pattern of them; or else at the file that it was written in; or else
    at the current folder.
    """
    head, _, rest = written.partition("/")
    if makers := [head] if head in earlier else fnmatch.filter(earlier, head):
        return [earlier[name].out / rest for name in makers], makers
    # The methods of Path raise on ~nobody, and on a name that is too long.
    path = Path(os.path.expanduser(written))  # noqa: PTH111
    for candidate in (place.path.parent / path, path):
        if os.path.exists(candidate):  # noqa: PTH110
            return [candidate], []
    if head in names and rest == "" and head != names[len(earlier)]:
        raise AsrkitError(f"the stage '{head}' comes later, so its output cannot be read here", place)
    if head and (cure := suggest(head, earlier)).endswith("?"):
        raise AsrkitError(f"'{written}' is neither an earlier stage's output nor a file", place, cure=cure)
    return [path], []
