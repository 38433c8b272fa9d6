"""A module per kind of source. Each has `read(request) -> Imported`."""

import importlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from asrkit.base.errors import AsrkitError, suggest
from asrkit.corpus.data import Commands, Utterance
from asrkit.corpus.splits import Subsets
from asrkit.formats.audio import SUFFIXES

KINDS = sorted(module.stem for module in Path(__file__).parent.glob("[a-z]*.py"))


@dataclass(frozen=True)
class Request:
    """What to import. An importer that makes audio of its own writes it under `out`."""

    source: Path
    out: Path
    columns: Mapping[str, str] = field(default_factory=dict)
    seed: int = 0
    suffixes: tuple[str, ...] = SUFFIXES  # of the audio files to look for
    commands: Commands | None = None


@dataclass(frozen=True)
class Imported:
    """All the utterances, the corpus's own subsets of them, and further text files such as a lexicon, as lines."""

    utterances: list[Utterance]
    subsets: Subsets = field(default_factory=dict)
    files: Mapping[str, list[str]] = field(default_factory=dict)

    def mapped(self, successors: Mapping[str, Sequence[Utterance]]) -> "Imported":
        """With each utterance replaced by those listed under its id, in its subsets too. Empty subsets go."""

        def replaced(members: list[Utterance]) -> list[Utterance]:
            return [new for old in members for new in successors.get(old.id, ())]

        subsets = {name: replaced(members) for name, members in self.subsets.items()}
        return Imported(
            replaced(self.utterances), {name: found for name, found in subsets.items() if found}, self.files
        )


def import_corpus(kind: str, request: Request) -> Imported:
    if kind not in KINDS:
        raise AsrkitError(f"'{kind}' is not a kind of corpus", cure=suggest(kind, KINDS))
    imported: Imported = importlib.import_module(f"{__name__}.{kind}").read(request)
    if not imported.utterances:
        raise AsrkitError(f"found no utterances of the kind '{kind}' here", request.source)
    return imported


def audio_files(folder: Path, suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    """The files with these suffixes at any depth, without hidden ones such as the ._name files that macOS leaves."""
    found = []
    for parent, folders, names in os.walk(folder.absolute(), followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__MACOSX"]
        found += [Path(parent, name) for name in names if name.lower().endswith(suffixes) and name[0] != "."]
    return sorted(found, key=lambda path: path.parts)
