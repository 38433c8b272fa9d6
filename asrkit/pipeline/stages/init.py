import logging
from collections.abc import Sequence
from pathlib import Path

from asrkit.base.errors import counted
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import Utterance
from asrkit.graph.graphemes import graphemic_lexicon
from asrkit.graph.language import read_vocabulary
from asrkit.graph.lexicon import Lexicon, read_lexicon
from asrkit.graph.shapes import Layout
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import training_features
from asrkit.training.flat_start import flat_start

log = logging.getLogger(__name__)


class Init(MakesModel, Layout):
    """Make a flat-start model.

    Its units are whole words, the phones of a lexicon, or letters. A config can give them any shape.

    Example: asrkit init --data feats/train --lexicon lexicon.txt --out flat.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    lexicon: Path | None = setting(None, "Pronunciations, as lines of: word phone phone ...")
    graphemes: bool = setting(False, "With no lexicon, pronounce each word as it is spelt: the units are letters.")
    vocabulary: tuple[Path, ...] = setting((), "With graphemes, further words to recognise: a list or an ARPA model.")
    strip_stress: bool = setting(False, "Make one phone of AH0, AH1 and AH2.")
    variance_floor: float = setting(0.01, "The lowest variance, as a share of the variance of all frames.", gt=0, le=1)

    def check(self) -> None:
        super().check()
        if self.graphemes and self.lexicon:
            raise SettingError("graphemes", "cannot be combined with 'lexicon'")
        if self.strip_stress and not self.lexicon:
            raise SettingError("strip_stress", "needs 'lexicon'")
        if self.vocabulary and not self.graphemes:
            cure = "All of a lexicon's words can be recognised already, and a whole word needs examples to train on."
            raise SettingError("vocabulary", "needs 'graphemes'", cure=cure)

    def run(self, out: Path, context: Context) -> None:
        source = training_features(self.data)
        lexicon, whole_words = self._lexicon(source.utterances), not (self.lexicon or self.graphemes)
        model = flat_start(source, lexicon, Layout.within(self), whole_words, self.variance_floor, context.jobs)
        model.save(out, context.fingerprint)
        sizes = {"word": len(lexicon.entries), "unit": len(model.topology.units), "state": model.density.states}
        log.info(", ".join(counted(number, noun) for noun, number in sizes.items()))

    def _lexicon(self, utterances: Sequence[Utterance]) -> Lexicon:
        if self.lexicon:
            lexicon = read_lexicon(self.lexicon)
            lexicon.require_words(utterances)
            return lexicon.without_stress() if self.strip_stress else lexicon
        words = (word for utterance in utterances for word in utterance.words or ())
        if self.graphemes:
            extra = [word for path in self.vocabulary for word in read_vocabulary(path)]
            return graphemic_lexicon(words, extra, self.silence.units)
        return Lexicon.whole_words(words)


STAGE = Init
