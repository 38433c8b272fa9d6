"""Dask gives what threads give, for every kind of stage, also when a worker dies."""

import json
import logging
import os
import signal
import sys
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from asrkit.acoustic.model import Model
from asrkit.base.bundled import bundled
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.settings import SettingError
from asrkit.frontend import store
from asrkit.pipeline.remote.cluster import DaskCluster
from asrkit.pipeline.remote.profiles import dask_cluster
from asrkit.training.schedule import Schedule, Step
from asrkit.training.trainer import Trainer

from helpers import EVERY_STAGE, asrkit, contents, refusal, write


@pytest.fixture(scope="module")
def local():
    with dask_cluster(None, "local", 2) as cluster:
        yield cluster


def test_everything_on_one_local_cluster(local, every_stage, tones, tmp_path, monkeypatch, caplog):
    """One test, so that one cluster is started however the tests are shared out."""
    _every_stage_gives_the_same_files(local._client.scheduler.address, every_stage, tones, tmp_path, monkeypatch)
    _commands_run_in_the_users_folder(local._client.scheduler.address, tones, tmp_path, monkeypatch)
    _it_listens_on_loopback_alone()
    assert list(local.map(signal.getsignal, [signal.SIGINT])) == [signal.SIG_IGN]  # Ctrl-C is for the command
    _messages_and_errors_come_back(local, caplog)
    _a_killed_worker_changes_nothing(local, tones, tmp_path, monkeypatch)


def _every_stage_gives_the_same_files(address, threads, tones, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, and the work folder is relative
    asrkit("run", EVERY_STAGE, "--set", f"tones={tones}", "--work", "work", "--scheduler", address)
    found = contents(tmp_path / "work")
    assert found.keys() == contents(threads).keys()
    for name, content in contents(threads).items():
        assert found[name] == content.replace(bytes(threads), bytes(tmp_path / "work")), name
    assert len(contents(tmp_path / "work")) > 60
    assert json.loads((tmp_path / "work/.asrkit/mono.npz.json").read_text())["notes"]["cpu_seconds"] > 0


def _commands_run_in_the_users_folder(address, tones, tmp_path, monkeypatch):
    monkeypatch.chdir(tones)
    source = write(tmp_path / "piped/wav.scp", "one cat audio/s0/s0-0.wav |\n").parent
    asrkit("prepare", "kaldi", source, "--run-commands", "--out", tmp_path / "stored", "--scheduler", address)
    assert (tmp_path / "stored/audio/one.wav").read_bytes() == (tones / "audio/s0/s0-0.wav").read_bytes()


def _it_listens_on_loopback_alone():
    ours = [psutil.Process(), *psutil.Process().children(recursive=True)]
    hosts = [c.laddr.ip for process in ours for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert len(hosts) >= 3 and set(hosts) == {"127.0.0.1"}


def _messages_and_errors_come_back(local, caplog):
    def work(number):
        logging.getLogger("asrkit.somewhere").warning("about %d", number)
        if number == 30:
            raise SettingError("beam", "is odd", cure="Make it even.")
        return number, os.getpid()

    results = []
    with pytest.raises(SettingError, match=r"'beam' is odd\n  Make it even\."):
        results.extend(local.map(work, range(99)))
    assert [number for number, _ in results] == list(range(30))
    assert os.getpid() not in {process for _, process in results}
    assert [message for message in caplog.messages if "about" in message] == [f"about {n}" for n in range(31)]


def _a_killed_worker_changes_nothing(local, tones, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CHUNK_FRAMES", 500)
    stored, fuse = store.StoredFeatures(tones / "feats/train"), write(tmp_path / "fuse", "")
    chunks = stored.chunks()

    class Mined:
        utterances = stored.utterances

        def chunks(self):
            return chunks

        def load(self, chunk):
            if chunk == chunks[4] and fuse.exists():
                fuse.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            return stored.load(chunk)

    schedule, model = Schedule(steps=(Step(gaussians=3, passes=2),)), Model.load(tones / "model.npz")
    expected = Trainer(stored, schedule, 2, Failures(0)).train(model)
    found = Trainer(Mined(), schedule, local, Failures(0)).train(model)
    assert not fuse.exists()
    assert found.history == expected.history
    np.testing.assert_array_equal(found.density.means, expected.density.means)


def test_a_cluster_starts_only_when_there_is_work():
    def connect(resources):
        raise AsrkitError("started")

    results = DaskCluster(connect, ExitStack()).map(abs, [1])
    with pytest.raises(AsrkitError, match="started"):
        next(results)


@pytest.mark.parametrize(
    ("kind", "command", "directive"), [("slurm", "sbatch", "#SBATCH"), ("pbs", "qsub", "#PBS"), ("sge", "qsub", "#$")]
)
def test_a_profile_submits_a_worker_and_reports_a_refusal(tones, tmp_path, monkeypatch, kind, command, directive):
    stand_in = write(tmp_path / command, f'#!/bin/sh\nfor last; do :; done\n/bin/cp "$last" {tmp_path}/job$$\n')
    write(stand_in, stand_in.read_text() + "echo no such queue >&2; exit 1\n").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert (bundled("configs") / f"cluster/{kind}.yaml").is_file()
    write(tmp_path / "site.yaml", f"include: cluster/{kind}.yaml\noptions: {{scheduler_options: {{host: 127.0.0.1}}}}")
    message = refusal("featurize", "--data", tones / "data", "--out", "feats", "--cluster", "site.yaml", "--jobs", 1)
    assert f"cannot start jobs with {kind}" in message and "no such queue" in message
    script = next(tmp_path.glob("job*")).read_text()
    assert directive in script and sys.executable in script and "tls://127.0.0.1:" in script
    assert not list(tmp_path.glob(".asrkit*"))


def test_mistaken_options_are_named(tones, tmp_path, monkeypatch):
    command = ["featurize", "--data", tones / "data", "--out", tmp_path / "feats"]
    assert "p.yaml:2" in refusal(*command, "--cluster", write(tmp_path / "p.yaml", "kind: slurm\njbos: 2\n"))
    assert "neither --jobs nor --cluster" in refusal(*command, "--scheduler", "tcp://127.0.0.1:1", "--jobs", 2)
    assert "cannot reach a Dask scheduler at odd://" in refusal(*command, "--scheduler", "odd://here")
    monkeypatch.delitem(sys.modules, "asrkit.pipeline.remote.profiles")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "'cluster' extra" in refusal(*command, "--cluster", "local")
