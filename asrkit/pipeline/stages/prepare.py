import logging
import re
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, suggest
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import Utterance, as_id, write_corpus
from asrkit.corpus.download import ensure_present
from asrkit.corpus.importers import KINDS, Imported, Request, import_corpus
from asrkit.corpus.normalization import plain_words
from asrkit.corpus.splits import Subsets, folds, hold_out, with_development
from asrkit.formats.audio import ByteOrder
from asrkit.formats.text import write_lines
from asrkit.pipeline.stage import Context, Stage

log = logging.getLogger(__name__)


def write_corpora(out: Path, everything: list[Utterance], sets: Subsets) -> None:
    """A data directory, with one inside it for each subset."""
    for name, members in {"": everything, **sets}.items():
        write_corpus(out / name, members, root=out)
        speakers = {utterance.speaker for utterance in members if utterance.speaker}
        log.info("%s: %s, %s", name or "all", counted(len(members), "utterance"), counted(len(speakers), "speaker"))


class MakesCorpus(Stage):
    """A stage that writes a data directory, and may split it by speaker."""

    test: float = setting(0, "Speakers to hold out for testing: their number or, below 1, their share.", ge=0, le=1e9)
    dev: float = setting(0, "Training speakers to hold out for development, in the same way.", ge=0, le=1e9)
    folds: int | None = setting(None, "Split all the speakers into this many folds.", ge=2)
    seed: int = setting(0, "Seed of all random choices.")

    def check(self) -> None:
        if self.folds and self.test:
            raise SettingError("test", "cannot be combined with folds, which have test sets of their own")
        for key in ("test", "dev"):
            if getattr(self, key) > 1 and getattr(self, key) % 1:
                raise SettingError(key, "must be a whole number of speakers, or a share below 1")

    def corpus(self, out: Path, context: Context) -> Imported:
        """New audio goes under `out`."""
        raise NotImplementedError

    def run(self, out: Path, context: Context) -> None:
        corpus = self.corpus(out, context)
        sets = self._split(corpus.utterances, corpus.subsets)
        write_corpora(out, corpus.utterances, sets)
        for name, lines in corpus.files.items():
            write_lines(out / name, lines)
        trained, tested = ({utterance.speaker for utterance in sets.get(name, ())} for name in ("train", "test"))
        if (trained & tested) - {None}:
            log.warning("the corpus's own train and test sets share speakers; --test N or --folds N keeps them apart")

    def _split(self, everything: list[Utterance], own: Subsets) -> Subsets:
        if self.folds:
            return folds(everything, self.folds, self.dev, self.seed)
        if self.test:
            own = dict(zip(("train", "test"), hold_out(everything, self.test, self.seed), strict=True))
        if self.dev and own and ("dev" in own or "train" not in own):
            raise SettingError("dev", f"does not fit the corpus's own subsets: {', '.join(own)}")
        return with_development(own or {"train": everything}, self.dev, self.seed + 1) if self.dev else own


class Prepare(MakesCorpus):
    """Make a data directory from a corpus.

    KIND is kaldi, folder (audio with NAME.txt beside it), table (CSV or TSV), synthetic (no SOURCE), backgrounds (noise
    recordings), or a corpus: an4, arabic_digits, aurora2, aurora3, eset, fsdd, multicast, speechocean_phones, timit.
    The output holds all the utterances, and a data directory for each subset: train, dev, test, fold1/train and so on.

    Example: asrkit prepare folder recordings --out data --test 0.2 --dev 0.1
    """

    sources = ("source",)

    kind: str = setting(REQUIRED, "The kind of corpus.")
    source: Path | None = setting(None, "The corpus's folder, or the table.")
    download: bool = setting(False, "Fetch an open corpus if it is not at the source yet.")
    speaker_pattern: str | None = setting(None, "A regular expression whose group finds the speaker in an id.")
    columns: dict[str, str] = setting({}, "For a table, ROLE=COLUMN: audio, text, id, speaker, start, end or split.")
    byte_order: ByteOrder = setting("little", "For aurora3, that of the headerless audio.")
    normalize_text: bool = setting(False, "Make the transcripts lower case, and take the punctuation off the words.")

    def check(self) -> None:
        super().check()
        if self.kind not in KINDS:
            raise SettingError("kind", f"cannot be '{self.kind}'", cure=suggest(self.kind, KINDS))
        if (self.source is None) != (self.kind == "synthetic"):
            raise SettingError("source", f"is {'not used' if self.source else 'needed'} for the kind '{self.kind}'")
        if self.byte_order != "little" and self.kind != "aurora3":
            raise SettingError("byte_order", f"is not used for the kind '{self.kind}'")
        try:
            re.compile(self.speaker_pattern or "")
        except re.error as error:
            raise SettingError("speaker_pattern", f"is not a regular expression: {error}") from None

    def prepare_inputs(self) -> None:
        if self.source:
            ensure_present(self.kind, self.source, self.download)

    def corpus(self, out: Path, context: Context) -> Imported:
        imported = import_corpus(self.kind, Request(self.source or out, out, self.columns, self.seed, self.byte_order))
        return imported.mapped({utterance.id: [self._edited(utterance)] for utterance in imported.utterances})

    def _edited(self, utterance: Utterance) -> Utterance:
        if self.speaker_pattern:
            if not (match := re.search(self.speaker_pattern, utterance.id)) or not match[match.lastindex or 0]:
                raise AsrkitError(f"the speaker pattern '{self.speaker_pattern}' finds nothing in '{utterance.id}'")
            utterance = replace(utterance, speaker=as_id(match[match.lastindex or 0]))
        if self.normalize_text and utterance.words:
            utterance = replace(utterance, words=plain_words(utterance.words))
        return utterance


STAGE = Prepare
