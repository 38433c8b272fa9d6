"""Versioned storage: a JSON header, alone or in a .npz with arrays. Nothing is pickled."""

import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.base.errors import AsrkitError

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def write_archive(path: Path, kind: str, version: int, header: Header, arrays: Mapping[str, np.ndarray]) -> None:
    """The same content always gives the same bytes."""
    text = json.dumps({"format": f"asrkit-{kind}", "version": version, **header}, ensure_ascii=False)
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in {"header": np.frombuffer(text.encode(), np.uint8), **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(path: Path, kind: str, newest: int) -> tuple[Header, Arrays]:
    """The header and the arrays, if this is an archive of that kind and of a version up to `newest`."""
    if not path.is_file():
        raise AsrkitError(f"there is no such {kind} file", path)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise AsrkitError(f"this is not an asrkit {kind} file", path)
    arrays = {}
    with damage_named(path, kind), zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                member.read()  # the checksum is tested at the end of a member
        require(all(array.dtype.kind in "biuf" for array in arrays.values()), "an array does not hold numbers")
        header = json.loads(arrays.pop("header").tobytes()) if "header" in arrays else {}
    return checked_header(header, path, kind, newest), arrays


def write_header(path: Path, kind: str, version: int, header: Header) -> None:
    """A header as a JSON file."""
    text = json.dumps({"format": f"asrkit-{kind}", "version": version, **header}, indent=1, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_header(path: Path, kind: str, newest: int) -> Header:
    """The reverse of `write_header`."""
    with damage_named(path, kind):
        return checked_header(json.loads(path.read_bytes()), path, kind, newest)


def checked_header(header: Any, path: Path, kind: str, newest: int) -> Header:
    """Refuse another kind of file, or one from a later release."""
    if not isinstance(header, dict) or header.get("format") != f"asrkit-{kind}":
        raise AsrkitError(f"this is not an asrkit {kind} file", path)
    if header.get("version") not in range(1, newest + 1):
        raise AsrkitError(
            f"this {kind} file has format version {header.get('version')}, and this asrkit reads up to {newest}",
            path,
            cure="Upgrade asrkit.",
        )
    return header


@contextmanager
def damage_named(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in making sense of a stored file into one error that names it."""
    from tokenize import TokenError  # NumPy parses an array's header as Python

    low_level = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError, TokenError, SyntaxError)
    try:
        yield
    except (*low_level, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise AsrkitError(
            f"the {kind} file is damaged or cut off ({detail})", path, cure="Copy it again, or make it again."
        ) from None


def nested(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """One part's arrays, named for an archive that holds several parts."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The reverse of `nested`."""
    return {name[len(prefix) + 1 :]: array for name, array in arrays.items() if name.startswith(f"{prefix}.")}


def require(condition: object, problem: str) -> None:
    """A check on stored content, for use under `damage_named`."""
    if not condition:
        raise ValueError(problem)


def indices(array: np.ndarray, lowest: int, end: int, what: str) -> np.ndarray:
    """The array, if it holds whole numbers from `lowest` to just below `end`."""
    require(array.dtype.kind == "i" and ((array >= lowest) & (array < end)).all(), f"{what} are out of range")
    return array
