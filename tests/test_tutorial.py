"""The tutorial's commands, run as they are written."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import soundfile

from helpers import RATE, asrkit, tone_speech, write

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.S))


def test_the_tutorial_ends_in_a_working_recogniser(tones, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(tones / "audio", "recordings")
    shutil.copy(tones / "lexicon.txt", "lexicon.txt")
    soundfile.write("speech.wav", tone_speech(["dip", "up", "hop"], np.random.default_rng(1))[0], RATE)
    write(tmp_path / "commands.txt", "up\ndown down\ndip up hop\n")
    write(tmp_path / "mine.yaml", blocks("yaml"))

    printed = {line: asrkit(*shlex.split(line.removeprefix("asrkit "))).stdout for line in blocks("sh").splitlines()}
    assert [text for line, text in printed.items() if line.endswith(" speech.wav")] == ["speech dip up hop\n"] * 3
    assert Path("work/mine/words.txt").read_text() == Path("test.txt").read_text() == Path("data/test/text").read_text()
    assert len(list(Path("grids").glob("*.TextGrid"))) == len(Path("test.txt").read_text().splitlines())
