"""Both ways of using a batch system, against a real Slurm. `make slurm` starts one and runs these."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from asrkit.acoustic.model import Model

from helpers import asrkit, contents, write

EXAMPLES = Path(__file__).parents[2] / "examples"
ASRKIT = [sys.executable, "-m", "asrkit"]


def jobs(*options):
    return subprocess.check_output(["squeue", "--noheader", "--format", "%i", *options], text=True).split()


def until(condition):
    for _ in range(1200):
        if found := condition():
            return found
        time.sleep(0.1)
    raise TimeoutError


def test_dask_jobs_give_what_threads_give_though_they_are_cancelled(corpora, tmp_path):
    command = ["run", "an4", "--until", "mono_8", "--work", tmp_path / "work"]
    asrkit(*command)
    (tmp_path / "work").rename(tmp_path / "threads")
    write(tmp_path / "site.yaml", "include: cluster/slurm.yaml\noptions: {cores: 1, interface: lo}\n")
    options = ["--cluster", "site.yaml", "--jobs", "2"]
    with subprocess.Popen([*ASRKIT, *command, *options], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as run:
        cancelled = []
        for line in run.stderr:
            print(line, end="")
            # First one of the two jobs goes, and later all: the run can then end only if they are replaced.
            if line.startswith(("pass 3:", "pass 8:")):
                victims = jobs("--states", "running")[: None if cancelled else 1]
                subprocess.run(["scancel", "--full", "--signal", "KILL", *victims], check=True)
                cancelled += victims
    assert run.returncode == 0 and len(cancelled) >= 2
    assert contents(tmp_path / "work") == contents(tmp_path / "threads")
    until(lambda: not jobs())
    assert not list(tmp_path.glob(".asrkit-keys-*"))


def test_a_stopped_run_takes_its_jobs_with_it(corpora, tmp_path):
    write(tmp_path / "site.yaml", "include: cluster/slurm.yaml\noptions: {interface: lo}\njobs: 2\n")
    with subprocess.Popen([*ASRKIT, "run", "an4", "--cluster", "site.yaml"], cwd=tmp_path) as run:
        until(lambda: len(jobs("--states", "running")) == 2)
        run.terminate()
    assert run.returncode == 143 and not jobs("--states", "running,pending")


def test_array_jobs_give_what_one_process_gives(corpora, tmp_path):
    data, lexicon, train = tmp_path / "data", tmp_path / "data/lexicon.txt", ["--gaussians", "2", "--passes", "1"]
    asrkit("prepare", "an4", corpora / "an4", "--out", data)
    settings = {"N": "3", "INIT": f"--lexicon {lexicon}", "TRAIN": " ".join(train)}
    settings["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    work = tmp_path / "array work"
    subprocess.run([EXAMPLES / "array.sh", data, work], env={**os.environ, **settings}, check=True)

    asrkit("featurize", "--data", data, "--out", tmp_path / "features")
    assert contents(work / "features") == contents(tmp_path / "features")
    model, features = tmp_path / "model.npz", ["--data", tmp_path / "features/train"]
    asrkit("init", *features, "--lexicon", lexicon, "--out", model)
    asrkit("train", *features, "--model", model, *train, "--out", model)
    np.testing.assert_allclose(Model.load(work / "model.npz").density.means, Model.load(model).density.means, atol=1e-4)
    assert (work / "hyp.txt").read_text() == asrkit("decode", "--model", model, "--data", data / "test").stdout
