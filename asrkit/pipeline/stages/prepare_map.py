import logging
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import counted
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.data import Utterance, write_corpus
from asrkit.corpus.importers import Request, import_corpus
from asrkit.corpus.references import read_transcripts
from asrkit.formats.text import read_keyed, write_lines
from asrkit.pipeline.stage import Context, Stage

log = logging.getLogger(__name__)


class Map(Stage):
    """Replace the words of transcripts, for example to fold phones into classes before scoring.

    A data directory gives a data directory with the same subsets. A file of transcripts or hypotheses gives a folder
    that holds `text`.

    Example: asrkit prepare map hyp.txt --table data/fold39.txt --out folded
    """

    source: Path = setting(REQUIRED, "A data directory, or a text, trn, CTM or MLF file.")
    table: Path = setting(REQUIRED, "Lines of a word and what replaces it, which may be nothing. Other words stay.")

    def run(self, out: Path, context: Context) -> None:
        table = {word: value.split() for word, (value, _) in read_keyed(self.table).items()}

        def mapped(utterance: Utterance) -> Utterance:
            if utterance.words is None:
                return utterance
            return replace(utterance, words=tuple(new for old in utterance.words for new in table.get(old, [old])))

        if self.source.is_dir():
            corpus = import_corpus("kaldi", Request(self.source, out))
            utterances = corpus.utterances
            for name, members in {"": utterances, **corpus.subsets}.items():
                write_corpus(out / name, map(mapped, members))
        else:
            utterances = read_transcripts([self.source])
            if seconds := context.upstream.get(self.source, {}).get("cpu_seconds"):
                context.notes["cpu_seconds"] = seconds  # what a score of these hypotheses reports is their decoding
            write_lines(out / "text", (" ".join((u.id, *(mapped(u).words or ()))) for u in utterances))
        found = [word in table for utterance in utterances for word in utterance.words or ()]
        log.info("replaced %s of %s", f"{sum(found):,}", counted(len(found), "word"))
        if not any(found):
            log.warning("no word of %s is in %s, where letter case counts", self.source, self.table)


STAGE = Map
