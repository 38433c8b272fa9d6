"""Telling what a file or a folder holds."""

import re
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError
from asrkit.formats import audio, htk_features, kaldi, mmf
from asrkit.formats.htk_config import SETTING
from asrkit.formats.text import read_bytes, read_lines
from asrkit.frontend.store import has_features

FEATURE_SUFFIXES = (".htk", ".mfc", ".mfcc", ".fbk", ".fbank", ".fea", ".feat", ".plp", ".usr")
DESCRIPTIONS = {
    "model": "an asrkit model",
    "mmf": "an HTK model set",
    "features": "a data directory of features",
    "data": "a data directory without features",
    "htk": "an HTK feature file",
    "npy": "a NumPy array",
    "script": "an HTK script",
    "ark": "a Kaldi archive",
    "kaldi script": "a Kaldi script",
    "kaldi data": "a Kaldi data directory",
    "config": "an HTK config",
    "yaml": "a YAML front end",
    "mlf": "a master label file",
    "lines": "a lexicon, a list or transcripts",
}
_HEAD_BYTES = 4096


class Source(NamedTuple):
    path: Path
    kind: str

    def __str__(self) -> str:
        return DESCRIPTIONS[self.kind]


def identified(path: Path) -> Source:
    """By content, and by suffix where that leaves a doubt."""
    if not path.exists():
        raise AsrkitError("there is no such file or folder", path)
    if not path.is_dir() and not path.is_file():
        raise AsrkitError("this is a pipe or a device, which can be read only once", path, cure="Save it to a file.")
    return Source(path, _folder_kind(path) if path.is_dir() else _binary_kind(path) or _text_kind(path))


def _folder_kind(folder: Path) -> str:
    if has_features(folder):
        return "features"
    for name, kind in (("feats.scp", "kaldi data"), ("hmmdefs", "mmf"), ("wav.scp", "data"), ("text", "data")):
        if (folder / name).is_file():
            return kind
    raise AsrkitError(
        "this folder is not a data directory, and has no hmmdefs",
        folder,
        cure=f"Name the files in it, as in: asrkit convert {folder}/*.mfc feats",
    )


def _binary_kind(path: Path) -> str | None:
    with path.open("rb") as file:
        head, size = file.read(_HEAD_BYTES), path.stat().st_size
    if head.startswith(b"\x1f\x8b"):
        head = read_bytes(path)
        size = len(head)
    if head.startswith(b"PK\x03\x04"):
        return "model"
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if htk_features.byte_order(head, size) or (path.suffix.lower() in FEATURE_SUFFIXES and b"\0" in head):
        return "htk"
    if kaldi.ARCHIVE_START.match(head) or path.suffix.lower() == ".ark":
        return "ark"
    if path.suffix.lower() in audio.SUFFIXES:
        raise AsrkitError("this is audio", path, cure="`asrkit prepare` and `asrkit featurize` make features of it.")
    return "mmf" if mmf.is_binary(head) else None


def _text_kind(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        return "yaml"
    lines = (line for _, line in read_lines(path))
    first = next((line for line in lines if re.match("[^#]|#include|#!MLF!#", line)), None)
    if first is None:
        raise AsrkitError("the file is empty", path)
    if first == "#!MLF!#":
        return "mlf"
    if re.match(r"""~[a-z](\s|["<]|$)|<BEGINHMM>""", first, re.IGNORECASE):
        return "mmf"
    if suffix == ".scp":
        return "kaldi script" if kaldi.looks_like_script(first) else "script"
    if first.startswith("#include") or (SETTING.fullmatch(first) and not first.endswith("]")):
        return "config"
    if suffix in (".cfg", ".conf", ".config"):
        return "config"
    return "kaldi script" if re.fullmatch(r"\S+\s+\S+\.ark:[0-9]+\S*", first) else "lines"
