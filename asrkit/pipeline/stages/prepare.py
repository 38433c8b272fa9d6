import logging
import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed, suggest
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.copies import Copies
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.download import ensure_present
from asrkit.corpus.importers import KINDS, Imported, Request, aurora3, import_corpus
from asrkit.corpus.normalization import plain_words
from asrkit.formats import audio, raw_audio
from asrkit.formats.raw_audio import ByteOrder, Encoding, RawLayout
from asrkit.formats.text import folded
from asrkit.pipeline.stage import Context, OverUtterances
from asrkit.pipeline.stages.corpora import MakesCorpus

log = logging.getLogger(__name__)

# The kinds whose audio is the user's own choice of files.
_OWN_FILES = ("folder", "table", "kaldi", "backgrounds")


class Prepare(MakesCorpus, OverUtterances):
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
    run_commands: bool = setting(False, "For kaldi, run the shell commands in wav.scp once, and store their audio.")
    raw_rate: int | None = setting(
        None,
        "The sample rate of raw audio, which has no header. It is stored as WAV.",
        ge=audio.LOWEST_RATE,
        le=audio.HIGHEST_RATE,
    )
    raw_encoding: Encoding = setting("int16", "What a sample of raw audio is.")
    raw_channels: int = setting(1, "The channels of raw audio.", ge=1, le=256)
    byte_order: ByteOrder = setting("little", "That of raw audio, which includes aurora3's.")
    normalize_text: bool = setting(False, "Make the transcripts lower case, and take the punctuation off the words.")

    def check(self) -> None:
        super().check()
        if self.kind not in KINDS:
            raise SettingError("kind", f"cannot be '{self.kind}'", cure=suggest(self.kind, KINDS))
        if (self.source is None) != (self.kind == "synthetic"):
            raise SettingError("source", f"is {'not used' if self.source else 'needed'} for the kind '{self.kind}'")
        for key, kinds in (("run_commands", ["kaldi"]), ("raw_rate", _OWN_FILES), ("columns", ["table"])):
            if getattr(self, key) and self.kind not in kinds:
                raise SettingError(key, f"is not used for the kind '{self.kind}'")
        for key in ("raw_encoding", "raw_channels", "byte_order"):
            if getattr(self, key) != getattr(Prepare, key) and not self._raw:
                raise SettingError(key, "describes raw audio, which needs its rate too", cure="Give --raw-rate.")
        try:
            re.compile(self.speaker_pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise SettingError("speaker_pattern", f"is not a regular expression: {error}") from None

    @property
    def _raw(self) -> RawLayout | None:
        rate = aurora3.RATE if self.kind == "aurora3" else self.raw_rate
        return RawLayout(rate, self.byte_order, self.raw_encoding, self.raw_channels) if rate else None

    @property
    def copies_audio(self) -> bool:
        return self.run_commands or self._raw is not None

    def prepare_inputs(self) -> None:
        if self.source:
            ensure_present(self.kind, self.source, self.download)

    def corpus(self, out: Path, context: Context) -> Imported:
        copies = Copies(out / "audio", self._raw)
        suffixes = audio.SUFFIXES + (raw_audio.SUFFIXES if self._raw else ())
        commands = copies.of_command if self.run_commands else None
        imported = import_corpus(
            self.kind, Request(self.source or out, out, self.columns, self.seed, suffixes, commands)
        )
        corpus = imported.mapped({u.id: [copies.with_header(self._edited(u))] for u in imported.utterances})
        problems = copies.make(context.jobs)
        context.failures.total = len(corpus.utterances)
        for utterance in corpus.utterances:
            if utterance.audio in problems:
                context.failures.report(utterance.id, problems[utterance.audio])
            elif utterance.audio and not os.path.exists(utterance.audio):  # noqa: PTH110 (the method can raise)
                listing = f", listed at {utterance.place}" if self.kind == "table" else ""
                context.failures.report(utterance.id, f"{utterance.audio}: the audio file does not exist{listing}")
        if wordless := [utterance.id for utterance in corpus.utterances if utterance.words == ()]:
            log.warning("%s taken as silence: %s", counted(len(wordless), "empty transcript"), listed(wordless))
        _warn_of_twin_speakers(corpus.utterances)
        return corpus

    def _edited(self, utterance: Utterance) -> Utterance:
        if self.speaker_pattern:
            if not (match := re.search(self.speaker_pattern, utterance.id)) or not match[match.lastindex or 0]:
                raise AsrkitError(f"the speaker pattern '{self.speaker_pattern}' finds nothing in '{utterance.id}'")
            utterance = replace(utterance, speaker=as_id(match[match.lastindex or 0]))
        if self.normalize_text and utterance.words:
            utterance = replace(utterance, words=plain_words(utterance.words))
        return utterance


def _warn_of_twin_speakers(utterances: list[Utterance]) -> None:
    """One person under two names can end up on both sides of a split."""
    spellings = defaultdict(list)
    for speaker in sorted({utterance.speaker for utterance in utterances if utterance.speaker}):
        spellings[folded(unicodedata.normalize("NFKC", speaker)).rstrip(".")].append(speaker)
    if twins := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        log.warning("these count as different speakers, but look like one: %s", listed(twins))


STAGE = Prepare
