import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from asrkit.kernels import cpu

from helpers import EVERY_STAGE, asrkit, tone_corpus

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def _absent(reason):
    (pytest.fail if os.environ.get("ASRKIT_REQUIRE_DATA") else pytest.skip)(reason)


def _data_folder(variable):
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        _absent(f"${variable} does not name a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def corpora():
    return _data_folder("ASRKIT_CORPORA")


@pytest.fixture(scope="session")
def reference():
    return _data_folder("ASRKIT_REFERENCE")


@pytest.fixture(scope="session")
def sclite():
    if shutil.which("sctk"):
        return ["sctk", "sclite"]
    if not shutil.which("sclite"):
        _absent("NIST's sclite is not installed")
    return ["sclite"]


@pytest.fixture(params=cpu.available())
def vector_path(request, monkeypatch):
    """Runs the test on each vector path that this processor has."""
    monkeypatch.setenv("ASRKIT_SIMD", request.param)


@pytest.fixture(scope="session")
def tones(tmp_path_factory):
    """A small trained system, not to be changed: audio/, data/, feats/, lexicon.txt, flat.npz and model.npz."""
    home = tmp_path_factory.mktemp("tones")
    tone_corpus(home)
    asrkit("prepare", "folder", home / "audio", "--out", home / "data", "--test", 2, "--dev", 1)
    asrkit("featurize", "--data", home / "data", "--out", home / "feats")
    asrkit("init", "--data", home / "feats/train", "--lexicon", home / "lexicon.txt", "--out", home / "flat.npz")
    train = ["train", "--data", home / "feats/train", "--gaussians", 2]
    asrkit(*train, "--model", home / "flat.npz", "--out", home / "model.npz")
    return home


@pytest.fixture(scope="session")
def every_stage(tones, tmp_path_factory):
    """The work folder of every_stage.yaml, run on two threads. It is not to be changed."""
    work = tmp_path_factory.mktemp("every_stage")
    asrkit("run", EVERY_STAGE, "--set", f"tones={tones}", "--work", work, "--jobs", 2)
    return work


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A log may quote a file name that is not text, which pytest-xdist cannot send from its workers."""
    report = yield
    report.sections = [(title, text.encode(errors="backslashreplace").decode()) for title, text in report.sections]
    return report
