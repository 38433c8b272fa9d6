"""Audio that cannot be read where it lies, and is stored in the data directory: commands' output, and raw samples."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, Place
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.base.settings import SettingError
from asrkit.corpus.data import Utterance
from asrkit.formats.audio import AURORA_SUFFIX, read_recording
from asrkit.formats.audio_damage import has_header
from asrkit.formats.raw_audio import RawLayout, copy_as_wav

_Command = tuple[str, Place]


class Copies:
    """Each source is given its file at once, and `make` then writes them all."""

    def __init__(self, folder: Path, raw: RawLayout | None) -> None:
        self._folder, self._raw = folder, raw
        self._targets: dict[str | Path, Path] = {}
        self._sources: dict[Path, _Command | Path] = {}
        self._stems: set[str] = set()

    def of_command(self, recording: str, command: str, place: Place) -> Path:
        """A command that stands in several data directories runs once."""
        return self._target(recording, command, (command, place))

    def with_header(self, utterance: Utterance) -> Utterance:
        """The utterance with a copy as its audio, if that is raw."""
        audio = utterance.audio
        if self._raw and audio and audio.is_file() and audio.suffix != AURORA_SUFFIX and not has_header(audio):
            return replace(utterance, audio=self._target(audio.stem, audio, audio))
        return utterance

    def _target(self, name: str, key: str | Path, source: _Command | Path) -> Path:
        if key not in self._targets:
            stem = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:200]
            # Some file systems do not tell letter cases apart. No name has a dot before this.
            stem += f".{len(self._targets)}" if stem.lower() in self._stems else ""
            self._stems.add(stem.lower())
            self._targets[key] = self._folder / f"{stem}.wav"
            self._sources[self._targets[key]] = source
        return self._targets[key]

    def make(self, jobs: Jobs) -> dict[Path, str]:
        """Returns why each file that is missing could not be made."""
        if not self._sources:
            return {}
        self._folder.mkdir(exist_ok=True)
        tasks, problems, roughness = list(self._sources.items()), {}, np.zeros(2)
        outcomes = ordered_map(partial(_stored, self._raw, Path.cwd()), tasks, jobs, "storing audio")
        for (target, _), outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, str):
                problems[target] = outcome
            else:
                roughness += outcome
        # Everything later would run on the noise without complaint.
        if self._raw and roughness[0] > 2 * roughness[1]:
            order, other = self._raw.order, self._raw.swapped.order
            raise SettingError("byte_order", f"is {order}, but the audio reads as speech only with {other}")
        return problems


def _stored(raw: RawLayout | None, current: Path, task: tuple[Path, _Command | Path]) -> np.ndarray | str:
    """The roughness that `copy_as_wav` gives, or a problem."""
    target, source = task
    try:
        if not isinstance(source, Path):
            _run(source[0], current, target)
        file = source if isinstance(source, Path) else target
        if raw and not has_header(file):
            return copy_as_wav(file, target, raw)
        read_recording(target)
        return np.zeros(2)
    except AsrkitError as error:
        target.unlink(missing_ok=True)
        if isinstance(source, Path):
            return str(error)
        cause = f"the command's output: {error.cause}" if error.place else error.cause
        return str(AsrkitError(cause, source[1], cure=error.cure))


def _run(command: str, current: Path, target: Path) -> None:
    """As Kaldi does: by the shell, in the user's current folder, which on a cluster is not the worker's."""
    import subprocess

    with target.open("wb") as out:
        done = subprocess.run(
            command, shell=True, cwd=current, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.PIPE
        )
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise AsrkitError(f"the command failed with status {done.returncode}" + (f": {said}" if said else ""))
