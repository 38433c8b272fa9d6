import logging
from pathlib import Path

from asrkit.base.errors import AsrkitError, listed
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.cutting import Cutting
from asrkit.corpus.importers import Imported, Request, import_corpus
from asrkit.formats.word_times import read_word_times
from asrkit.pipeline.stage import Context, OverUtterances
from asrkit.pipeline.stages.corpora import MakesCorpus

log = logging.getLogger(__name__)


class Cut(MakesCorpus, Cutting, OverUtterances):
    """Cut words, or runs of words, out of a data directory by their times.

    The cuts stay in the subsets that they come from, unless they are split anew.

    Example: asrkit prepare cut data --alignment words.ctm --words B,C,D --margin 0.05 --out letters
    """

    source: Path = setting(REQUIRED, "A data directory.")
    alignment: tuple[Path, ...] = setting(REQUIRED, "Word times as CTM or JSON, from `asrkit align`.")

    def check(self) -> None:
        MakesCorpus.check(self)
        Cutting.check(self)

    def corpus(self, out: Path, context: Context) -> Imported:
        source = import_corpus("kaldi", Request(self.source, out))
        times = {name: spans for path in self.alignment for name, spans in read_word_times(path).items()}
        context.failures.total = len(source.utterances)
        cuts = {}
        for utterance in source.utterances:
            try:
                if not times.get(utterance.id) and utterance.words != ():
                    raise AsrkitError("the alignment lacks it")
                cuts[utterance.id] = self.cuts(utterance, times.get(utterance.id, ()))
            except AsrkitError as error:
                context.failures.report(utterance.id, error)
        context.failures.check()
        result = source.mapped(cuts)
        if not result.utterances:
            raise AsrkitError("the alignment holds no run of these words", self.alignment[0])
        found = {word.casefold() for utterance in result.utterances for word in utterance.words or ()}
        if absent := [word for word in self.words if word.casefold() not in found]:
            log.warning("no cut holds these words: %s", listed(absent))
        return result


STAGE = Cut
