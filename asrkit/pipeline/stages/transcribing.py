"""What `decode` and `align` share: the forms of their output."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from asrkit.base.errors import AsrkitError
from asrkit.base.settings import setting
from asrkit.formats.textgrid import textgrid
from asrkit.formats.transcripts import WRITERS, Level, Transcript
from asrkit.pipeline.stage import FOLDER, Context, Printing

Format = Literal["text", "json", "ctm", "mlf", "trn", "textgrid"]
FORMAT_HELP = "json, ctm, mlf and textgrid give times. TextGrids go in a folder, unless --out ends in .TextGrid."


class Transcribing(Printing):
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
            return WRITERS[self.format](self.transcripts(context), self.level)
        transcripts = iter(self.transcripts(context))
        first = next(transcripts)
        if next(transcripts, None):
            raise AsrkitError("a TextGrid holds one utterance, and there are more", cure="Give --out a folder.")
        return textgrid(first).splitlines()

    def run(self, out: Path, context: Context) -> None:
        if not out.is_dir():
            super().run(out, context)
            return
        for transcript in self.transcripts(context):
            name = "".join(f"%{ord(letter):02X}" if letter in "/\\%" else letter for letter in transcript.key)
            (out / f"{name}.TextGrid").write_text(textgrid(transcript), encoding="utf-8")
