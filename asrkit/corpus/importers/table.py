"""A CSV or TSV table with a row per utterance. Columns that have no role become tags."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.corpus.data import Utterance, as_id, find_audio, parse_span
from asrkit.corpus.importers import Imported, Request
from asrkit.corpus.importers.folder import names_for
from asrkit.corpus.selection import RESERVED_TAGS
from asrkit.corpus.splits import Subsets
from asrkit.formats.table import Row, column_name, read_table

ROLES = {
    "audio": ("audio", "path", "file", "wav", "filename", "file_name", "audio_path", "audio_file", "wav_filename"),
    "text": ("text", "transcript", "transcription", "sentence", "words", "label"),
    "id": ("id", "utterance", "utterance_id", "utt", "utt_id"),
    "speaker": ("speaker", "speaker_id", "spk", "client_id"),
    "start": ("start", "begin"),
    "end": ("end", "stop"),
    "split": ("split", "subset"),
}


def read(request: Request) -> Imported:
    choices = dict(ROLES)
    for role, name in request.columns.items():
        if role not in ROLES:
            raise AsrkitError(f"a column cannot have the role '{role}'", cure=suggest(role, ROLES))
        choices[role] = (column_name(name),)

    def roles(names: Iterable[str]) -> dict[str, str]:
        return {role: name for role, known in choices.items() for name in reversed(known) if name in names}

    needed = {"audio", "text", *request.columns}
    rows = read_table(request.source, lambda names: needed <= roles(names).keys())
    if rows is None:
        raise AsrkitError(
            f"found no header row with the columns {', '.join(sorted(choices[role][0] for role in needed))}",
            request.source,
            cure="Add one, or name your columns, for example: --columns audio=Recording --columns text=Prompt",
        )
    if not rows:
        return Imported([])

    columns = roles(rows[0][1])
    home = request.source.absolute().parent
    utterances = _named([_utterance(row, columns, place, [home, home / "clips", Path.cwd()]) for place, row in rows])
    sets: Subsets = {}
    for utterance, (place, row) in zip(utterances, rows, strict=True):
        if "split" in columns:
            if not re.fullmatch(r"\w+", split := row[columns["split"]].lower()):
                raise AsrkitError(f"the split '{split}' is not a name such as train, dev or test", place)
            sets.setdefault(split, []).append(utterance)
    return Imported(utterances, sets)


def _utterance(row: Row, columns: dict[str, str], place: Place, bases: list[Path]) -> Utterance:
    cell = {role: row[name] for role, name in columns.items()}
    for role in ("audio", "id", "speaker"):
        if cell.get(role) == "":
            raise AsrkitError(f"the column '{columns[role]}' is empty", place)
    tags = {_tag(name): as_id(value) for name, value in row.items() if name not in columns.values()}
    return Utterance(
        as_id(cell.get("id", "")),
        find_audio(cell["audio"], bases),
        tuple(cell["text"].split()),
        as_id(cell.get("speaker", "")) or None,
        {name: value for name, value in tags.items() if value},
        parse_span(cell.get("start") or "0", cell.get("end") or "-1", place),
        place,
    )


def _tag(column: str) -> str:
    name = re.sub(r"\W+", "_", column)[:50]
    return f"{name}_" if name in RESERVED_TAGS else name


def _named(utterances: list[Utterance]) -> list[Utterance]:
    if not utterances[0].id:
        files = sorted({u.audio for u in utterances if u.audio})
        stems = dict(
            zip(files, names_for(files, Path(os.path.commonpath([file.parent for file in files]))), strict=True)
        )
        utterances = [
            replace(u, id=stems[u.audio] + (f"-{round(u.span[0] * 1000):08d}" if u.span else ""))
            for u in utterances
            if u.audio
        ]
    seen: dict[str, Utterance] = {}
    for utterance in utterances:
        if (first := seen.setdefault(utterance.id, utterance)) is not utterance:
            raise AsrkitError(f"utterance '{utterance.id}' is already listed, at {first.place}", utterance.place)
    return utterances
