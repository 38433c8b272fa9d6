"""What a newcomer meets: bundled recipes, their schema, completion, help, and missing extras."""

import importlib.metadata
import importlib.util
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import jsonschema
import pytest
from click.shell_completion import ShellComplete

from asrkit.base.errors import missing_extra
from asrkit.cli import COMMANDS, cli
from asrkit.cli.reference import all_commands, reference_lines
from asrkit.formats.yaml_file import parse_yaml, read_document
from asrkit.pipeline.stage import STAGES

from helpers import asrkit, refusal, write

ROOT = Path(__file__).parents[1]
BUNDLED = sorted(path.parent.name for path in ROOT.glob("recipes/*/recipe.yaml"))
EVERY_COMMAND = dict(all_commands())


@pytest.fixture
def empty(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_recipes_are_listed_with_what_they_do():
    rows = dict(line.split(maxsplit=1) for line in asrkit("recipe", "list").stdout.splitlines())
    assert list(rows) == BUNDLED
    assert "AN4" in rows["an4"]


@pytest.mark.parametrize("name", BUNDLED)
def test_a_copy_finds_all_that_it_includes(name, empty):
    asrkit("recipe", "copy", name, "deep/mine")
    assert (empty / "deep/mine/recipe.yaml").read_text() == (ROOT / "recipes" / name / "recipe.yaml").read_text()
    assert " score " in asrkit("run", "deep/mine", "--dry-run").stdout


def test_the_makefile_of_a_copy_trains_with_no_asrkit_on_the_path(tones, empty):
    asrkit("recipe", "copy", "demo", "my copy")
    settings = f"SET=data.kind=folder data.source={tones}/audio flat.states=4 trained.gaussians=1 trained.passes=1"
    subprocess.run(["make", "-C", "my copy", "train", "JOBS=1", settings], check=True, env={"PATH": os.defpath})
    assert (empty / "my copy/work/final.npz").is_file()


def test_a_copy_overwrites_nothing(empty):
    write(empty / "mine/README.md", "notes")
    (empty / "linked").mkdir()
    (empty / "linked/Makefile").symlink_to("elsewhere")
    assert "would replace README.md" in refusal("recipe", "copy", "an4", "mine")
    assert "would replace Makefile" in refusal("recipe", "copy", "an4", "linked")
    assert "is a file" in refusal("recipe", "copy", "an4", "mine/README.md")
    assert "Did you mean 'an4'" in refusal("recipe", "copy", "an5", "other")
    assert sorted(path.name for path in empty.rglob("*")) == ["Makefile", "README.md", "linked", "mine"]
    assert (empty / "mine/README.md").read_text() == "notes"


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(asrkit("recipe", "schema").stdout, parse_constant=pytest.fail)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize(
    "path", [*(f"recipes/{name}/recipe.yaml" for name in BUNDLED), "configs/tasks/digit_strings.yaml"]
)
def test_bundled_recipes_fit_the_schema(validator, path):
    validator.validate(read_document(ROOT / path))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("stages:\n  data", "stage:\n  data"),
        ("version: 1", "version: 2"),
        ("run: train, ", ""),
        ("run: train", "run: trian"),
        ("kind: folder", "kind: foldr"),
        ("gaussians: $size", "gausians: $size"),
        ("gaussians: $size", "gaussians: many"),
        ("gaussians: $size", "gaussians: 0"),
        ("gaussians: $size", "gaussians: 2.5"),
        ("model: flat, ", ""),
        ("method: viterbi", "method: fast"),
        ("update: means", "update: [means, mode]"),
        ("beam: inf", "beam: [1, 2]"),
        ("{passes: 2}", "{pases: 2}"),
        ("required: yes", "required: maybe"),
        ("states: 1", "states: 0"),
        ("[1, 3, 0.2]", "[1, 3]"),
        ("for: {size", "fore: {size"),
    ],
)
def test_the_schema_refuses_the_mistakes_that_asrkit_does(validator, empty, right, wrong):
    recipe = (
        "version: 1\n"
        "stages:\n"
        "  data: {run: prepare, kind: folder, source: .}\n"
        "  flat: {run: init, data: data, silence: {required: yes}, shapes: {sp: {states: 1}}, arcs: [[1, 3, 0.2]]}\n"
        "  sweep:\n"
        "    for: {size: [1, 2]}\n"
        "    stages:\n"
        "      m$size: {run: train, data: data, model: flat, gaussians: $size, method: viterbi, update: means,\n"
        "               beam: inf, steps: [{passes: 2}]}\n"
    )
    for text, ok in ((recipe, True), (recipe.replace(right, wrong), False)):
        assert validator.is_valid(parse_yaml(text, empty)) == ok
        asrkit("run", write(empty / "recipe.yaml", text), "--dry-run", ok=ok)


def completions(line):
    *words, incomplete = line.split(" ")
    found = ShellComplete(cli, {}, "asrkit", "_ASRKIT_COMPLETE").get_completions(words, incomplete)
    return [item.value if item.type == "plain" else f"<{item.type}>" for item in found]


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("", list(COMMANDS)),
        ("--v", ["--version"]),
        ("prepare cu", ["cut"]),
        ("prepare fo", ["folder"]),
        ("prepare folder ", ["<file>"]),
        ("prepare cut ", ["<file>"]),
        ("prepare cut data --marg", ["--margin"]),
        ("train mc", ["mce"]),
        ("train --data feats mc", []),
        ("score we", ["weights"]),
        ("score hy", ["<file>"]),
        ("cluster phones --context ", ["word", "cross"]),
        ("decode --format te", ["text", "textgrid"]),
        ("train --update means,v", ["means,variances"]),
        ("run an", ["an4", "another.yaml"]),
        ("run ./", ["<file>"]),
        ("run demo --until tr", ["trained"]),
        ("run absent --until ", []),
        ("train --recipe dem", ["demo"]),
        ("train --recipe demo --stage tr", ["trained"]),
        ("init --config topology/au", ["topology/aurora.yaml"]),
        ("run demo --cluster sl", ["slurm"]),
        ("recipe copy ", BUNDLED),
    ],
)
def test_completion(line, offered, empty):
    write(empty / "another.yaml", "")
    assert completions(line) == offered


def test_bash_completes(empty):
    script = """
        eval "$(_ASRKIT_COMPLETE=bash_source asrkit)"
        COMP_WORDS=(asrkit prepare cu) COMP_CWORD=2
        $(complete -p asrkit | sed -E 's/.*-F ([^ ]+).*/\\1/') asrkit
        echo "${COMPREPLY[@]}"
    """
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    assert subprocess.run(["bash", "-c", script], env=env, capture_output=True, text=True).stdout == "cut\n"


def parse(words):
    """The name of the command that these words call. Nothing is run, and a flag or a value that is wrong raises."""
    context = click.Context(cli, info_name="asrkit")
    while isinstance(context.command, click.Group) and words:
        name, command, words = context.command.resolve_command(context, words)
        context = command.make_context(name, list(words), context)
    return re.sub(r"^asrkit ?| \[OPTIONS\].*", "", context.command_path)


def test_the_walk_finds_every_command_and_variant():
    assert {"", *COMMANDS, *STAGES, "recipe copy"} <= set(EVERY_COMMAND)


@pytest.mark.parametrize("name", EVERY_COMMAND)
def test_every_help_has_an_example_that_parses(name):
    assert "Example: asrkit" in asrkit(*name.split(), "--help").stdout
    examples = re.findall(r"Example: asrkit ((?:.+\n?)+)", EVERY_COMMAND[name].help)
    for example in examples:
        called = parse(shlex.split(example.split(" > ")[0]))
        assert called == name or (isinstance(EVERY_COMMAND[name], click.Group) and called.startswith(name))


def test_the_reference_is_current():
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert page.splitlines() == "\n".join(reference_lines()).splitlines(), "run: make reference"


def test_the_reference_has_every_flag():
    shared, *sections = "\n".join(reference_lines()).split("\n## `")
    for section, (name, command) in zip(sections, EVERY_COMMAND.items(), strict=True):
        flags = [option.opts[0] for option in command.params if isinstance(option, click.Option) and not option.hidden]
        assert [flag for flag in flags if f"`{flag}`" not in section + shared * (name in STAGES)] == []


def test_a_missing_extra_names_its_packages_and_this_python(monkeypatch):
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    monkeypatch.setattr(sys, "executable", "/my env/python")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: object())
    cure = shlex.split(missing_extra("demo", "it").cure)
    assert cure == ["Run:", "/my env/python", "-m", "pip", "install", *extras["demo"]]

    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert missing_extra("demo", "it").cure.startswith("Run: uv pip install --python '/my env/python' 'espeakng")
    monkeypatch.setattr(importlib.metadata, "requires", lambda name: None)
    assert "pip install '.[demo]'" in missing_extra("demo", "it").cure


def test_every_extra_that_the_code_asks_for_exists():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    code = "".join(path.read_text() for path in ROOT.glob("asrkit/**/*.py"))
    assert {"demo"} <= set(re.findall(r'missing_extra\(\s*"(\w+)"', code)) <= set(extras)
