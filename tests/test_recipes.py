"""Running recipes: what reruns, what is written, and what a mistake says."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from asrkit.acoustic.model import Model
from asrkit.base.bundled import bundled
from asrkit.cli import COMMANDS
from asrkit.pipeline.recipe import read_recipe

from helpers import asrkit, json_lines, refusal, write

RECIPE = """\
settings:
  sizes: [1, 2]
  extra: false
stages:
  data: {run: prepare, kind: folder, source: audio, test: 2, dev: 1}
  feats: {run: featurize, data: data, config: frontend/mfcc_0_d_a_z.yaml}
  flat: {run: init, data: feats/train, lexicon: lexicon.txt}
  sweep:
    for: {size: $sizes}
    stages:
      model_$size:
        run: train
        data: feats/train
        model: flat
        gaussians: $size
        passes: 2
      hyp_$size: {run: decode, model: model_$size, data: feats/test}
      mix_$size: {run: score, ref: data/test, hyp: hyp_$size}
  best: {when: $extra, run: tune, model: "model_*", data: feats/dev, word_penalties: 0}
"""
BUNDLED = sorted(path.parent.name for path in bundled("recipes").glob("*/recipe.yaml"))
SWEPT = ["model_1", "hyp_1", "mix_1", "model_2", "hyp_2", "mix_2"]


@pytest.fixture
def home(tones, tmp_path):
    shutil.copytree(tones / "audio", tmp_path / "audio")
    shutil.copy(tones / "lexicon.txt", tmp_path)
    write(tmp_path / "r.yaml", RECIPE)
    return tmp_path


def ran(home, *options, command=("run",)):
    log = asrkit(*command, home / "r.yaml", "--work", home / "work", *options).stderr
    return [name for name, state in re.findall(r"^\[\d+/\d+\] (\S+): (.*)$", log, re.M) if state != "up to date"]


def results(work):
    return json.loads((work / "results.json").read_text())["results"]


def test_results_can_be_checked_from_the_files_that_they_name(home):
    printed = asrkit("run", home / "r.yaml", "--work", home / "work").stdout
    rows = results(home / "work")
    assert [(row["system"], row["test"]) for row in rows] == [("mix_1", "test"), ("mix_2", "test")]
    for row in rows:
        (again,) = json_lines(asrkit("score", home / "work" / row["ref"], home / "work" / row["hyp"], "--json"))
        assert (again["wer"], again["words"]) == (row["wer"], row["words"])
        assert row["ci95"][0] <= row["wer"] <= row["ci95"][1]
        assert row["cpu_seconds"] > 0
        assert re.search(rf"{row['system']} +test +{row['wer']:.2f}", printed)
    assert Model.load(home / "work/final.npz").density.sizes.max() == 2


def test_a_stage_reruns_exactly_when_its_inputs_or_settings_change(home):
    assert ran(home, "--until", "flat") == ["data", "feats", "flat"]
    assert ran(home) == SWEPT
    write(home / "lexicon.txt", (home / "lexicon.txt").read_text())
    assert ran(home, "--jobs", 1) == []
    assert ran(home, "--set", "extra=true", "--set", "sizes=[2, 3]") == ["model_3", "hyp_3", "mix_3", "best"]
    # The same words come out, so the score is not redone.
    assert ran(home, "--set", "hyp_2.beam=300") == ["hyp_2"]
    (home / "work/feats/test/text").unlink()
    assert ran(home, "--set", "hyp_2.beam=300") == ["feats"]

    tested = (home / "work/data/test/text").read_text().split()[0]
    shutil.copy(home / f"audio/{tested[:2]}/{tested[:2]}-9.wav", home / f"audio/{tested[:2]}/{tested}.wav")
    assert ran(home) == ["feats", "hyp_1", "mix_1", "hyp_2", "mix_2"]
    write(home / "lexicon.txt", (home / "lexicon.txt").read_text() + "up a c\n")
    assert {"flat", "model_1", "hyp_2"} <= set(ran(home)) <= {"flat", *SWEPT}


def test_subcommands_run_their_stages_and_what_those_need(home):
    assert ran(home, "--stage", "model_2", command=("train", "--recipe")) == ["data", "feats", "flat", "model_2"]
    assert ran(home, command=("decode", "--recipe")) == ["model_1", "hyp_1", "hyp_2"]
    assert ran(home, command=("score", "--recipe")) == ["mix_1", "mix_2"]
    assert ran(home, command=("init", "--recipe")) == []
    assert len(results(home / "work")) == 2
    assert "not a train stage" in refusal("train", "--recipe", home / "r.yaml", "--stage", "flat")
    assert "--set" in refusal("train", "--recipe", home / "r.yaml", "--passes", 3)


def test_a_dry_run_writes_nothing(home):
    plan = asrkit("run", home / "r.yaml", "--work", home / "work", "--dry-run").stdout
    assert [line.split()[0] for line in plan.splitlines()] == ["data", "feats", "flat", *SWEPT]
    assert not (home / "work").exists()


def test_a_stranger_in_the_work_folder_is_not_replaced(home):
    write(home / "work/flat.npz", "mine")
    assert "asrkit did not write this file" in refusal("run", home / "r.yaml", "--work", home / "work")
    assert (home / "work/flat.npz").read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("passes: 2", "pases: 2", r"r.yaml:16: unknown key 'pases'\n  Did you mean 'passes'\?"),
        ("passes: 2", "passes: many", "r.yaml:16: 'passes' should be a whole number"),
        ("passes: 2", "passes: 0", "r.yaml:16: 'passes' should be greater than or equal to 1"),
        (
            "passes: 2",
            "steps: [{gausians: 2}]",
            r"r.yaml:16: unknown key 'steps.0.gausians'\n  Did you mean 'gaussians'",
        ),
        ("        model: flat\n", "", "r.yaml:11: 'model' is missing"),
        ("model: flat", "model: falt", r"r.yaml:14: 'falt' is neither.*\n  Did you mean 'flat'"),
        ("run: train", "run: trian", r"r.yaml:12: 'trian' is not a kind of stage\n  Did you mean 'train'"),
        ("gaussians: $size", "gaussians: $sise", r"r.yaml:15: '\$sise' is not set\n  Did you mean 'size'"),
        ("hyp_$size: {", "hyp: {", "r.yaml:17: two stages are named 'hyp'"),
        ("settings:", "setings:", r"r.yaml:1: unknown key 'setings'\n  Did you mean 'settings'"),
        ("lexicon.txt", "absent.dict", "r.yaml:7: 'absent.dict' is neither"),
        ("dev: 1}", "folds: 3}", "r.yaml:5: 'test' cannot be combined"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(home, old, new, message):
    write(home / "r.yaml", RECIPE.replace(old, new))
    assert re.search(message, refusal("run", home / "r.yaml", "--work", home / "work"))
    assert not (home / "work").exists()


@pytest.mark.parametrize(
    ("option", "message"),
    [("size=3", "Did you mean 'sizes'"), ("flat.staets=2", "Did you mean 'states'"), ("x", "KEY=VALUE")],
)
def test_a_mistaken_override_is_named(home, option, message):
    assert message in refusal("run", home / "r.yaml", "--set", option, "--dry-run")


def test_flags_override_a_config(tones, tmp_path):
    config = write(tmp_path / "c.yaml", "include: topology/aurora.yaml\nstates: 9\n")
    asrkit("init", "--data", tones / "feats/dev", "--config", config, "--states", 5, "--out", tmp_path / "m.npz")
    model = Model.load(tmp_path / "m.npz")
    assert (model.topology.sizes.tolist(), model.density.states) == ([5, 5, 5, 3, 1, 5], 23)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_recipes_are_valid_and_their_makefiles_have_every_kind(name):
    kinds = {job.kind.split()[0] for job in read_recipe(name).jobs.values()}
    assert set((bundled("recipes") / name / "Makefile").read_text().splitlines()[0].split()[2:]) == kinds


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_recipes_neither_train_nor_tune_on_a_test_set(name):
    for job in read_recipe(name).jobs.values():
        if job.kind.split()[0] in ("init", "train", "cluster", "tune", "lm"):
            read = [path.name for key in ("data", "dev", "text") for path in job.stage.inputs().get(key, ())]
            assert not any(subset.startswith("test") for subset in read), job.name


def test_a_missing_corpus_says_where_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ASRKIT_CORPORA", str(tmp_path))
    assert "github.com/cmusphinx/an4" in refusal("run", "an4", "--work", tmp_path / "work")


def test_the_demo_recognises_unheard_voices_and_says_what_they_are(tmp_path):
    printed = asrkit("run", "demo", "--work", tmp_path).stdout
    assert "synthetic" in printed
    assert "asrkit run an4" in printed
    assert results(tmp_path)[0]["wer"] < 15


def test_an4_keeps_its_accuracy(corpora, tmp_path):
    asrkit("run", "an4", "--work", tmp_path)
    found = {row["system"]: row["wer"] for row in results(tmp_path) if row["test"] == "test" and row["words"] == 773}
    # HTK's figures, but for the last, where HTK has 5.6.
    for system, limit in {"mono_loop": 15.4, "mono_bigram": 9.6, "tri_loop": 9.7, "tri_bigram": 7.5}.items():
        assert found[system] <= limit, found


def test_help_loads_no_heavy_library():
    code = "import sys; from asrkit.cli import cli; cli(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "decode" in loaded
    assert not {"numpy", "pydantic", "yaml", "soundfile", "scipy"} & set(loaded)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_an_example(command):
    assert re.search(rf"Example.*asrkit {command}", asrkit(command, "--help").stdout, re.S)
