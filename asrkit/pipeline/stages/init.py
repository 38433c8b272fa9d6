import logging
from pathlib import Path

from asrkit.base.errors import counted
from asrkit.base.settings import REQUIRED, setting
from asrkit.graph.lexicon import Lexicon, read_lexicon
from asrkit.graph.shapes import Layout
from asrkit.pipeline.stage import MODEL, Context, Stage
from asrkit.pipeline.stages.inputs import training_features
from asrkit.training.flat_start import flat_start

log = logging.getLogger(__name__)


class Init(Stage, Layout):
    """Make a flat-start model.

    Its units are whole words, or the phones of a lexicon. A config can give them any shape.

    Example: asrkit init --data feats/train --lexicon lexicon.txt --out flat.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    lexicon: Path | None = setting(None, "Pronunciations, as lines of: word phone phone ...")
    strip_stress: bool = setting(False, "Make one phone of AH0, AH1 and AH2.")
    variance_floor: float = setting(0.01, "The lowest variance, as a share of the variance of all frames.", gt=0, le=1)

    @property
    def suffix(self) -> str:
        return MODEL

    def run(self, out: Path, context: Context) -> None:
        source = training_features(self.data)
        if self.lexicon:
            lexicon = read_lexicon(self.lexicon)
            lexicon = lexicon.without_stress() if self.strip_stress else lexicon
            lexicon.require_words(source.utterances)
        else:
            lexicon = Lexicon.whole_words(word for utterance in source.utterances for word in utterance.words or ())
        model = flat_start(source, lexicon, Layout.within(self), not self.lexicon, self.variance_floor, context.jobs)
        model.save(out, context.fingerprint)
        sizes = {"word": len(lexicon.entries), "unit": len(model.topology.units), "state": model.density.states}
        log.info(", ".join(counted(number, noun) for noun, number in sizes.items()))
