"""What `decode` and `align` share: the forms of their output."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Literal

from asrkit.base.errors import AsrkitError
from asrkit.base.settings import setting
from asrkit.formats.textgrid import textgrid
from asrkit.formats.transcripts import WRITERS, Level, Transcript
from asrkit.pipeline.stage import FOLDER, Context, Part, Printing, Shardable

Format = Literal["text", "json", "ctm", "mlf", "trn", "textgrid"]
FORMAT_HELP = "json, ctm, mlf and textgrid give times. TextGrids go in a folder, unless --out ends in .TextGrid."


class Transcribing(Printing, Shardable):
    format: Format = setting("text", FORMAT_HELP)
    level: Level = setting("word", "What to list. json and textgrid list the levels above it too.")

    def transcripts(self, context: Context) -> Iterable[Transcript]:
        raise NotImplementedError

    @property
    def suffix(self) -> str:
        return {"text": ".txt", "json": ".jsonl", "textgrid": FOLDER}.get(self.format, f".{self.format}")

    def writes_folder(self, out: Path) -> bool:
        return self.format == "textgrid" and out.suffix.lower() != ".textgrid"

    def lines(self, context: Context) -> Iterable[str]:
        if self.format != "textgrid":
            return self._counted(context) if context.shard else self._lines(self.transcripts(context))
        if context.shard:
            raise AsrkitError("a shard's TextGrids need a folder", cure="Give --out a folder.")
        transcripts = iter(self.transcripts(context))
        first = next(transcripts)
        if next(transcripts, None):
            raise AsrkitError("a TextGrid holds one utterance, and there are more", cure="Give --out a folder.")
        return textgrid(first).splitlines()

    def _lines(self, transcripts: Iterable[Transcript]) -> Iterator[str]:
        return WRITERS[self.format](transcripts, self.level)

    def _counted(self, context: Context) -> Iterator[str]:
        """The same lines, with a note of how many each utterance has, so that merging need not parse them."""
        heading, context.notes["lines"] = list(self._lines([])), Counter()
        yield from heading
        for transcript in self.transcripts(context):
            lines = list(self._lines([transcript]))[len(heading) :]
            context.notes["lines"][transcript.id] += len(lines)
            yield from lines

    def merge(self, parts: Sequence[Part], out: Path, context: Context) -> None:
        if self.format == "textgrid":
            if not out.is_dir():
                raise AsrkitError("these shards are TextGrids, which need a folder", cure="Give --out a folder.")
            for grid in (grid for part in parts for grid in part.path.glob("*.TextGrid")):
                shutil.copyfile(grid, out / grid.name)
            return
        heading, blocks = list(self._lines([])), {}
        for part in parts:
            with part.path.open("rb") as file:
                lines = islice(file, len(heading), None)
                for name, count in part.notes["lines"].items():
                    blocks[part.places[name]] = b"".join(islice(lines, count))
        with out.open("wb") as file:
            file.writelines([*(f"{line}\n".encode() for line in heading), *map(blocks.__getitem__, sorted(blocks))])

    def run(self, out: Path, context: Context) -> None:
        if not out.is_dir():
            super().run(out, context)
            return
        for transcript in self.transcripts(context):
            name = "".join(f"%{ord(letter):02X}" if letter in "/\\%" else letter for letter in transcript.key)
            (out / f"{name}.TextGrid").write_text(textgrid(transcript), encoding="utf-8")
