"""Outputs appear whole, and never at the cost of someone else's file."""

import shutil

import pytest

from asrkit.base.errors import AsrkitError
from asrkit.base.outputs import new_file, new_folder

from helpers import asrkit, contents, refusal, write


def fill(folder, **files):
    with new_folder(folder) as temporary:
        for name, text in files.items():
            write(temporary / name.replace("_", "/"), text)


def content(folder):
    return {
        str(p.relative_to(folder)): p.read_text() for p in folder.rglob("*") if p.is_file() and p.name != ".asrkit.json"
    }


def test_a_failure_leaves_the_old_output(tmp_path):
    fill(tmp_path / "out", a="old")
    write(tmp_path / "file", "old")
    with pytest.raises(KeyError), new_folder(tmp_path / "out") as folder, new_file(tmp_path / "file") as file:
        write(folder / "a", "new")
        write(file, "new")
        raise KeyError
    assert content(tmp_path) == {"out/a": "old", "file": "old"}


@pytest.mark.parametrize("added", [{}, {"notes": "mine", "sub/more": "mine"}])
def test_a_rerun_replaces_its_own_files_and_keeps_added_ones(tmp_path, added):
    fill(tmp_path / "out", a="old", sub_b="old", gone_c="old")
    for name, text in added.items():
        write(tmp_path / "out" / name, text)
    fill(tmp_path / "out", a="new", sub_d="new")
    assert content(tmp_path / "out") == {"a": "new", "sub/d": "new", **added}
    assert sorted(path.name for path in tmp_path.rglob("*") if path.is_dir()) == ["out", "sub"]


def test_a_file_that_asrkit_did_not_write_is_not_replaced(tmp_path):
    write(tmp_path / "out/a", "mine")
    with pytest.raises(AsrkitError, match="did not write: a"):
        fill(tmp_path / "out", a="new", b="new")
    assert content(tmp_path) == {"out/a": "mine"}


def test_an_output_may_not_be_an_input(tones):
    assert "would replace an input" in refusal("featurize", "--data", tones / "data", "--out", tones / "data")
    model = tones / "model.npz"
    assert "would replace an input" in refusal("decode", "--model", model, "--data", tones / "data", "--out", model)


def test_an_earlier_output_is_not_replaced_while_it_holds_an_input(tones, tmp_path):
    data = tmp_path / "data"
    asrkit("prepare", "merge", tones / "data", "--out", data)
    before = contents(data)
    assert "would replace an input" in refusal("prepare", "merge", data / "dev", "--out", data)
    assert "would replace an input" in refusal("score", data / "dev/text", tones / "data/dev", "--out", data)
    assert contents(data) == before
    own = shutil.copytree(tones / "audio/s0", data / "recordings")
    asrkit("prepare", "folder", own, "--out", data)
    assert len((data / "text").read_text().splitlines()) == len(list(own.glob("*.wav"))) == 10


def test_the_current_folder_can_be_an_output_and_a_dash_cannot(tones, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ["featurize", "--data", tones / "data/dev", "--out"]
    assert "standard output" in refusal(*command, "-")
    asrkit(*command, ".")
    assert (tmp_path / "features.json").is_file() and not (tmp_path / "-").exists()
