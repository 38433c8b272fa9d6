"""What a conversion is asked to do, and how its outputs are put in place."""

import logging
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from asrkit.base.errors import AsrkitError, listed
from asrkit.base.outputs import new_file
from asrkit.formats.text import write_lines
from asrkit.pipeline.conversion.sources import Source

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """`to` is the format of `dest`, named like its usual suffix. The first source is the main one."""

    sources: Sequence[Source]
    dest: Path
    to: str
    lexicon: Path | None = None
    frontends: Sequence[Path] = ()
    compress: bool = False

    @property
    def source(self) -> Path:
        return self.sources[0].path

    @property
    def to_folder(self) -> bool:
        """For the formats that are either a file or a folder of them."""
        return self.dest.is_dir() or not self.dest.suffix

    def paths(self, *kinds: str) -> list[Path]:
        return [source.path for source in self.sources if source.kind in kinds]

    def write(self, lines: Iterable[str], beside: Mapping[str, Iterable[str]] | None = None) -> None:
        """Write `dest`, and the files whose names are its stem followed by the keys of `beside`."""
        if str(self.dest) == "-":
            sys.stdout.writelines(f"{line}\n" for line in lines)
            return
        with new_file(self.dest) as temporary:
            write_lines(temporary, lines)
            self.write_beside(beside or {})

    def write_beside(self, files: Mapping[str, Iterable[str]]) -> None:
        """Nobody named these files, so one that is already there must be what would be written."""
        paths = {self.dest.with_name(self.dest.stem + ending): lines for ending, lines in files.items()}
        with ExitStack() as stack:
            for path, lines in paths.items():
                write_lines(temporary := stack.enter_context(new_file(path)), lines)
                if path == self.dest or (path.is_file() and path.read_bytes() != temporary.read_bytes()):
                    raise AsrkitError(
                        f"this file would be written with {self.dest.name}, but it is there with other content",
                        path,
                        cure="Move it away, or give the output another name.",
                    )
        if paths:
            log.info("beside it: %s", listed(path.name for path in paths))
