"""Kaldi data directories: wav.scp, text, utt2spk, segments, and utt2<tag> or spk2<tag> for any tag."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, listed
from asrkit.base.problems import Report, reporting, stop
from asrkit.formats.text import composed, parse_number, read_bytes, read_keyed, write_lines

FEATURE_INDEX = "features.index"
# Kaldi's own tables that are named like tags.
_NOT_TAGS = {"utt2spk", "spk2utt", "utt2dur", "utt2num_frames", "utt2uniq"}
Keyed = dict[str, tuple[str, Place]]
# From a recording's id, its command and the place of that, to the file that will hold the command's output.
Commands = Callable[[str, str, Place], Path]
_Source = tuple[Path | None, tuple[float, float] | None]


@dataclass(frozen=True, slots=True)
class Utterance:
    """`span` is a start and an end in seconds, or None for the whole file. `place` is where the words were written."""

    id: str
    audio: Path | None = None
    words: tuple[str, ...] | None = None
    speaker: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    span: tuple[float, float] | None = None
    place: Place | None = None

    @property
    def voice(self) -> str:
        """The speaker; an utterance without one stands alone."""
        return self.speaker or self.id


def as_id(name: str) -> str:
    """A file name or a label, made into one token."""
    return "_".join(_as_text(name).split())


def _as_text(name: str) -> str:
    """A file name as a text file would have it, in any locale."""
    return composed(name.encode(errors="surrogateescape").decode(errors="replace"))


def is_data_directory(folder: Path) -> bool:
    return (folder / "wav.scp").is_file() or (folder / FEATURE_INDEX).is_file()


def subsets(folder: Path) -> list[Path]:
    """The data directories inside this folder, such as train, test and fold1/train.

    Features that were written inside a data directory of audio are no subset of it.
    """
    inside = [*folder.glob("*/"), *folder.glob("fold*/*/")]
    if (folder / "wav.scp").is_file() and not (folder / FEATURE_INDEX).is_file():
        inside = [path for path in inside if not (path / FEATURE_INDEX).is_file()]
    return sorted(path for path in inside if not path.name.startswith(".") and is_data_directory(path))


def read_corpus(folder: Path, report: Report = stop, commands: Commands | None = None) -> list[Utterance]:
    """A data directory's utterances, sorted by id. One whose line is bad is reported, and then has no audio."""
    if not is_data_directory(folder):
        inside = subsets(folder) if folder.is_dir() else []
        raise AsrkitError(
            "this is not a data directory: it has no wav.scp" if folder.exists() else "there is no such data directory",
            folder,
            cure=f"Use one of: {listed(inside)}" if inside else "`asrkit prepare` makes one.",
        )
    if report is not stop or commands:
        return _read_corpus(folder, report, commands)
    tables = [folder / name for name in ("wav.scp", "segments", "text", FEATURE_INDEX)] + sorted(folder.glob("???2*"))
    content = tuple((path.name, hash(read_bytes(path))) for path in tables if path.is_file())
    return list(_remembered(folder, Path.cwd(), content))


@lru_cache(maxsize=2)
def _remembered(folder: Path, current: Path, content: object) -> list[Utterance]:
    """A stage's input is read for its fingerprint, and then again for its work."""
    return _read_corpus(folder, stop, None)


def _read_corpus(folder: Path, report: Report, commands: Commands | None) -> list[Utterance]:
    sources = _sources(folder, report, commands)
    if not sources:
        raise AsrkitError("the data directory holds no utterances", folder)
    # Each table is let go before the next is read, since together they take several times what the utterances do.
    speakers = read_labels(folder, sources, report)
    text = _per_utterance(folder / "text", sources, report)
    utterances = []
    for name in sorted(sources):
        (audio, span), (speaker, tags) = sources.pop(name), speakers.pop(name)
        line, place = text.pop(name, (None, None))
        words = None if line is None else tuple(map(sys.intern, line.split()))
        utterances.append(Utterance(name, audio, words, speaker, tags, span, place))
    return utterances


def read_labels(
    folder: Path, ids: Iterable[str], report: Report = stop
) -> dict[str, tuple[str | None, Mapping[str, str]]]:
    """Each utterance's speaker and tags. A tag of the utterance overrides that of its speaker."""
    label = cache(as_id)  # few speakers and tags serve many utterances
    speakers = _speakers(folder / "utt2spk", ids, label, report)
    tables = [
        (path.name[4:], path.name.startswith("spk"), _values(path, speakers, label, report))
        for path in sorted(folder.glob("???2*"))
        if path.name[:3] in ("spk", "utt") and path.name not in _NOT_TAGS and path.name.replace("-", "_").isidentifier()
    ]

    @cache
    def labels(speaker: str | None, *values: str | None) -> tuple[str | None, Mapping[str, str]]:
        return speaker, {table[0]: value for table, value in zip(tables, values, strict=True) if value}

    return {
        name: labels(speaker, *(table.get(speaker or "" if by_speaker else name) for _, by_speaker, table in tables))
        for name, speaker in speakers.items()
    }


def _speakers(path: Path, ids: Iterable[str], label: Callable[[str], str], report: Report) -> dict[str, str | None]:
    speakers: dict[str, str | None] = dict.fromkeys(ids)
    if (table := _table(path, report)) is not None:
        for name in speakers:
            value, place = table.get(name) or ("", Place(path))
            if not value:
                report(AsrkitError(f"utterance '{name}' has no speaker", place, cure=f"Add the line: {name} SPEAKER"))
            speakers[name] = label(value) or None
    return speakers


def _values(path: Path, ids: Iterable[str], label: Callable[[str], str], report: Report) -> dict[str, str]:
    table = _table(path, report) or {}
    return {key: label(table[key][0]) for key in (table if path.name.startswith("spk") else ids) if key in table}


def _table(path: Path, report: Report) -> Keyed | None:
    """An optional file; None if it is absent or cannot be read."""
    with reporting(report):
        if path.is_file():
            return read_keyed(path, report)
    return None


def _sources(folder: Path, report: Report, commands: Commands | None) -> dict[str, _Source]:
    if not (folder / "wav.scp").is_file():
        return dict.fromkeys(read_keyed(folder / FEATURE_INDEX, report), (None, None))
    # Kaldi's relative paths start where its scripts are run, which is usually some way above the data directory.
    home = folder.resolve()
    bases = [home, Path.cwd(), *home.parents[:3]]
    recordings = read_keyed(folder / "wav.scp", report)
    audio: dict[str, Path | None] = dict.fromkeys(recordings)
    for key, (value, place) in recordings.items():
        if value and not value.endswith("|"):
            audio[key] = find_audio(value, bases)
        elif value and commands:
            audio[key] = commands(key, value[:-1], place)
        else:
            report(_no_file(value, place))
    if not (folder / "segments").is_file():
        return {key: (path, None) for key, path in audio.items()}

    segments = read_keyed(folder / "segments", report)
    sources: dict[str, _Source] = dict.fromkeys(segments, (None, None))
    for name, (value, place) in segments.items():
        with reporting(report):
            sources[name] = _segment(value.split(), place, audio)
    return sources


def _segment(fields: Sequence[str], place: Place, audio: Mapping[str, Path | None]) -> _Source:
    if len(fields) != 3:
        raise AsrkitError("expected: utterance recording start end", place)
    if fields[0] not in audio:
        raise AsrkitError(f"the recording '{fields[0]}' is not in wav.scp", place)
    return audio[fields[0]], parse_span(fields[1], fields[2], place)


def parse_span(start: str, end: str, place: Place) -> tuple[float, float] | None:
    """Times in seconds. As in Kaldi, an end of -1 is the end of the recording."""
    span = parse_number(start, "the start", place), parse_number(end, "the end", place)
    if span[0] < 0 or (span[1] <= span[0] and span[1] != -1):
        raise AsrkitError(f"a segment cannot run from {start} to {end} seconds", place)
    return None if span == (0, -1) else span


def _no_file(written: str, place: Place) -> AsrkitError:
    if not written:
        return AsrkitError("expected an id, a space and then an audio file", place)
    return AsrkitError(
        "this is a command, and commands in wav.scp are run only on request",
        place,
        cure=f"If you trust them, store their audio: asrkit prepare kaldi {place.path.parent} --run-commands --out DIR",
    )


def find_audio(written: str, bases: Sequence[Path]) -> Path:
    """The file that a typed path means. If there is none, the path as typed, so that reading it reports it."""
    if written[0] == written[-1] and written[0] in "\"'":
        written = written[1:-1]
    if written.startswith("/") and written.isascii():
        return Path(written)
    # The methods of Path raise on a name that is too long, and on ~nobody.
    typed = os.path.expanduser(os.fsdecode(written.encode()))  # noqa: PTH111
    for spelling in dict.fromkeys((typed, typed.replace("\\", "/"))):
        for base in bases:
            if os.path.isfile(path := base / spelling):  # noqa: PTH113
                return path
    for base in bases:
        if found := _respelt(base, Path(typed.replace("\\", "/"))):
            return found
    return bases[0] / typed


def _respelt(base: Path, relative: Path) -> Path | None:
    """The file whose name looks the same. A Mac stores accents apart, and a pasted name may have no-break spaces."""
    for part in relative.parts:
        if not os.path.exists(base / part):  # noqa: PTH110
            try:
                part = _names_in(base, base.stat().st_mtime_ns)[tuple(_as_text(part).split())]
            except (OSError, KeyError):
                return None
        base /= part
    return base


@lru_cache(maxsize=8)
def _names_in(folder: Path, changed: int) -> dict[tuple[str, ...], str]:
    return {tuple(_as_text(path.name).split()): path.name for path in folder.iterdir()}


def _per_utterance(path: Path, sources: Mapping[str, object], report: Report) -> Keyed:
    table = _table(path, report) or {}
    strays = [key for key in table if key not in sources]
    cure = "Add them to wav.scp (or to segments, if there is such a file), or remove their lines here."
    if strays and re.split("[,;:]", strays[0])[0] in sources:
        cure = "Put a space or a tab after the id, and nothing else."
    for key in strays:
        report(
            AsrkitError(f"there is no audio for {listed(strays) if report is stop else key}", table[key][1], cure=cure)
        )
    return table


def write_corpus(folder: Path, utterances: Iterable[Utterance], root: Path | None = None) -> None:
    """Write a data directory. Audio that lies under `root` gets a relative path, so that the two can move together."""
    folder.mkdir(parents=True, exist_ok=True)
    utterances = sorted(utterances, key=lambda utterance: utterance.id)
    inside = f"{root.absolute()}{os.sep}" if root else None

    def written(audio: Path) -> str:
        path = str(audio.absolute())
        if not path.isprintable() and re.search("[\r\n\ufffd]", _as_text(path)):
            raise AsrkitError(
                f"the name {os.fsencode(path)!r} is not one line of UTF-8, so wav.scp cannot hold it",
                cure="Rename it. For many files: convmv -f cp1252 -t utf8 -r --notest FOLDER",
            )
        return os.path.relpath(path, folder) if inside and path.startswith(inside) else path

    tables: dict[str, list[str]] = {
        "text": [" ".join((u.id, *u.words)) for u in utterances if u.words is not None],
        "utt2spk": [f"{u.id} {u.voice}" for u in utterances] if any(u.speaker for u in utterances) else [],
    }
    for tag in sorted({tag for u in utterances for tag in u.tags}):
        tables[f"utt2{tag}"] = [f"{u.id} {u.tags[tag]}" for u in utterances if tag in u.tags]
    heard = [(u, u.audio) for u in utterances if u.audio]
    if any(u.span for u in utterances):
        names = _recording_names(audio for _, audio in heard)
        tables["wav.scp"] = sorted(f"{name} {written(audio)}" for audio, name in names.items())
        tables["segments"] = ["{} {} {:.10g} {:.10g}".format(u.id, names[a], *u.span or (0, -1)) for u, a in heard]
    else:
        tables["wav.scp"] = [f"{u.id} {written(audio)}" for u, audio in heard]
    for name, lines in tables.items():
        if lines:
            write_lines(folder / name, lines)


def _recording_names(paths: Iterable[Path]) -> dict[Path, str]:
    distinct = list(dict.fromkeys(paths))
    stems = [as_id(path.stem) for path in distinct]
    if len(set(stems)) < len(stems):
        stems = [f"{stem}-{number}" for number, stem in enumerate(stems, 1)]
    return dict(zip(distinct, stems, strict=True))


def loose_files(paths: Sequence[Path]) -> list[Utterance]:
    """Audio files as utterances, in the order given. A file's id is its stem."""
    utterances: dict[str, Utterance] = {}
    for path in paths:
        if path.is_dir():
            raise AsrkitError("this is a folder, not an audio file", path, cure="Give a data directory with --data.")
        name = as_id(path.stem)
        if utterances.setdefault(name, Utterance(name, path)).audio != path:
            raise AsrkitError(
                f"this file and {utterances[name].audio} would both get the id '{name}'",
                path,
                cure="Rename one, or make a data directory with `asrkit prepare folder`.",
            )
    return list(utterances.values())
