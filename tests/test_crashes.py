"""Kills, signals, full disks and rival runs: nothing is lost, and nothing half-written stays."""

import errno
import json
import multiprocessing
import os
import re
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from asrkit.base.outputs import checkpoint_of, new_file, new_folder
from asrkit.cli import cli
from asrkit.training.checkpoint import Checkpoint

from helpers import asrkit, contents, write

RECIPE = """\
stages:
  data: {run: prepare, kind: folder, source: audio, test: 1, dev: 1}
  feats: {run: featurize, data: data}
  flat: {run: init, data: feats/train, lexicon: lexicon.txt}
  model: {run: train, data: feats/train, model: flat, gaussians: 2, passes: 3}
  bigram: {run: lm, data: data/train, order: 2}
  words: {run: decode, model: model, data: feats/test, lm: bigram}
  mono: {run: score, ref: data/test, hyp: words}
"""
CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "shutil.rmtree", "fcntl.flock")

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture
def home(tones, tmp_path):
    for speaker in ("s0", "s1", "s2", "s3"):
        shutil.copytree(tones / "audio" / speaker, tmp_path / "audio" / speaker)
    shutil.copy(tones / "lexicon.txt", tmp_path)
    write(tmp_path / "r.yaml", RECIPE)
    return tmp_path


def forked(log, arguments, prepare=lambda: None):
    """The command in a process of its own, without the cost of starting Python."""

    def main():
        sys.stdout = sys.stderr = log.open("w", buffering=1)
        prepare()
        cli([*map(str, arguments), "--jobs", "1"])

    process = multiprocessing.get_context("fork").Process(target=main)
    process.start()
    return process


def finish(process):
    process.join()
    return process.exitcode


def kill_at(moment):
    """SIGKILL just before this process makes its `moment`th change to the disk."""

    def hook(event, arguments):
        nonlocal moment
        if event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            moment -= 1
            if not moment:
                os.kill(os.getpid(), signal.SIGKILL)

    return lambda: sys.addaudithook(hook)


def hidden_drafts(folder):
    return [path.name for path in folder.rglob(".*") if ".asrkit-tmp" in path.name or path.suffix == ".resume"]


def without_times(work):
    rows = json.loads((work / "results.json").read_text())["results"]
    return {**contents(work), "results.json": [{**row, "cpu_seconds": None} for row in rows]}


@pytest.mark.parametrize("seed", range(int(os.environ.get("ASRKIT_KILL_SEEDS", "2"))))
def test_a_run_killed_at_random_moments_resumes_and_gives_the_same_files(home, seed):
    random, log, work = np.random.default_rng(seed), home / "log", home / "work"
    command = ["run", home / "r.yaml", "--work", work]
    asrkit(*command)
    expected = without_times(work)
    if seed % 2:  # so that the killed runs replace outputs, instead of making the first ones
        asrkit(*command, "--set", "data.dev=0", "--set", "feats.deltas=1", "--set", "model.passes=1")
    else:
        shutil.rmtree(work)

    kills, reached, progress, patience = 0, 0, "", 0
    while status := finish(forked(log, command, kill_at(random.integers(1, 25) + patience))):
        assert status == -signal.SIGKILL, log.read_text()
        passes = [int(number) for number in re.findall(r"^pass (\d+):", log.read_text(), re.M)]
        # A pass is logged just before it is saved, so that one alone may be repeated.
        assert not passes or passes[0] >= reached
        now = (log.read_text().count("up to date"), max([reached, *passes]))
        kills, reached, progress, patience = kills + 1, now[1], now, patience + 5 if now == progress else 0
    assert kills >= 15 and reached > 3
    assert without_times(work) == expected
    assert not hidden_drafts(work)


def test_a_killed_command_resumes_unless_its_settings_changed(tones, tmp_path, monkeypatch):
    out, log = tmp_path / "model.npz", tmp_path / "log"
    command = ["train", "--data", tones / "feats/train", "--model", tones / "flat.npz", "--gaussians", 2, "--out", out]
    save = Checkpoint.save

    def save_and_die(self, state, failures, model):
        save(self, state, failures, model)
        if len(model.history) == 9:
            os.kill(os.getpid(), signal.SIGKILL)

    assert finish(forked(log, command, lambda: monkeypatch.setattr(Checkpoint, "save", save_and_die))) < 0
    kept = checkpoint_of(out).read_bytes()
    assert re.findall(r"^pass (\d+)", asrkit(*command).stderr, re.M) == ["10", "11", "12"]
    assert out.read_bytes() == (tones / "model.npz").read_bytes()
    checkpoint_of(out).write_bytes(kept)
    assert "pass 1:" in asrkit(*command, "--passes", 1).stderr
    checkpoint_of(out).write_bytes(kept[:-100])
    assert "training starts afresh" in asrkit(*command, "--passes", 1).stderr
    assert not hidden_drafts(tmp_path)


def test_mce_resumes_after_any_epoch(tones, tmp_path, monkeypatch):
    command = ["train", "mce", "--data", tones / "feats/dev", "--dev", tones / "feats/dev", "--alpha", 0.01]
    command += ["--model", tones / "model.npz", "--epochs", 2, "--step-sizes", "0.5,1"]
    asrkit(*command, "--out", tmp_path / "whole.npz")
    command, save = [*command, "--out", tmp_path / "resumed.npz"], Checkpoint.save

    def save_and_die(*arguments):
        save(*arguments)
        os.kill(os.getpid(), signal.SIGKILL)

    kills = 0
    while finish(forked(tmp_path / "log", command, lambda: monkeypatch.setattr(Checkpoint, "save", save_and_die))):
        assert (kills := kills + 1) <= 4
    assert kills == 4 and (tmp_path / "resumed.npz").read_bytes() == (tmp_path / "whole.npz").read_bytes()


# The stage blocks the signal from its own thread, as a long kernel in effect does, and never returns.
STUCK = """
import signal, sys, time
from asrkit.base import interrupts
from asrkit.cli import main
from asrkit.pipeline.stages.featurize import Featurize

def run(self, out, context):
    (out / "half").write_text("written")
    if sys.argv.pop() == "stuck":
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM, signal.SIGINT])
        interrupts._GRACE_SECONDS = 0.1
    print(flush=True)
    time.sleep(1000)

signal.signal(signal.SIGINT, signal.default_int_handler)
Featurize.run = run
main()
"""


@pytest.mark.parametrize(("number", "name"), [(signal.SIGINT, "free"), (signal.SIGTERM, "stuck")])
def test_a_signal_stops_a_command_and_leaves_nothing(tones, tmp_path, number, name):
    command = [sys.executable, "-c", STUCK, "featurize", "--data", tones / "data", "--out", name]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        assert hidden_drafts(tmp_path)
        process.send_signal(number)
        assert process.communicate()[1] == b""
    assert process.returncode == 128 + number
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "command",
    [
        "featurize --data data",
        "prepare join data/dev",
        "prepare noise data/dev --noises car --snr 10",
        "train --data feats/dev --model model.npz --gaussians 1",
        "align --data feats/train --model model.npz --level state",
    ],
)
def test_a_full_disk_is_named_and_leaves_the_old_output(tones, tmp_path, command):
    def no_room():
        os.chdir(tones)
        sys.dont_write_bytecode = True  # Python would leave it cut off
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    out = tmp_path / "out/result"
    with (new_file if command.split()[0] in ("train", "align") else new_folder)(out) as old:
        write(old / "old" if old.is_dir() else old, "old")
    before = contents(tmp_path / "out")
    assert finish(forked(tmp_path / "log", [*command.split(), "--out", out], no_room)) == 1
    assert re.search(r"^Error: \S*result\S*: cannot be written: File too large", (tmp_path / "log").read_text(), re.M)
    assert contents(tmp_path / "out") == before and not hidden_drafts(tmp_path)


def test_a_live_draft_is_spared_and_a_dead_one_removed(tmp_path):
    dead = write(tmp_path / ".asrkit-tmp-0123abcd-out", "")
    with new_file(tmp_path / "out") as first:
        first.write_text("first")
        with new_file(tmp_path / "out") as second:
            second.write_text("second")
    assert (tmp_path / "out").read_text() == "first" and not dead.exists()


def test_two_runs_in_one_work_folder_do_each_stage_once(home):
    logs = [home / "one", home / "two"]
    runs = [forked(log, ["run", home / "r.yaml", "--work", home / "work"]) for log in logs]
    assert [finish(run) for run in runs] == [0, 0]
    assert sorted(log.read_text().count("up to date") for log in logs) == [0, 7]


def test_a_disk_without_locks_gets_a_warning(tones, tmp_path, monkeypatch):
    def no_locks(*arguments, **keywords):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", no_locks)
    recipe = write(tmp_path / "r.yaml", f"stages: {{bigram: {{run: lm, data: {tones}/data}}}}")
    assert "has no locks" in asrkit("run", recipe, "--work", tmp_path / "work").stderr
    assert (tmp_path / "work/bigram.arpa").is_file()


def test_an_edited_tag_beside_the_references_is_scored_again(tmp_path):
    write(tmp_path / "ref/text", "a up\nb down\n")
    recipe = write(tmp_path / "r.yaml", "stages: {same: {run: score, ref: ref/text, hyp: ref/text}}")
    for noise in ("rain", "wind"):
        write(tmp_path / "ref/utt2noise", f"a car\nb {noise}\n")
        asrkit("run", recipe, "--work", tmp_path / "work")
        assert noise in (tmp_path / "work/same/report.txt").read_text()


def test_an_edit_reruns_what_depends_on_it_and_nothing_else(home):
    def ran():
        log = asrkit("run", home / "r.yaml", "--work", home / "work").stderr
        return " ".join(re.findall(r"^\[\d+/\d+\] (\S+): (?!up to date)", log, re.M))

    def first_of(subset):
        name = (home / "work/data" / subset / "text").read_text().split()[0]
        return home / "audio" / name.split("-")[0] / name

    def quieten(path):
        samples, rate = soundfile.read(path)
        soundfile.write(path, samples * np.linspace(1, 0.8, len(samples)), rate)

    ran()
    os.utime(first_of("train").with_suffix(".wav"))
    assert ran() == ""
    write(home / "lexicon.txt", (home / "lexicon.txt").read_text() + "up a c\n")
    assert ran() == "flat model words"
    write(first_of("test").with_suffix(".txt"), "dip dip dip dip dip")
    assert ran() == "data feats mono"
    quieten(first_of("test").with_suffix(".wav"))
    assert ran() == "feats words"
    quieten(first_of("train").with_suffix(".wav"))
    assert ran() == "feats flat model words"
