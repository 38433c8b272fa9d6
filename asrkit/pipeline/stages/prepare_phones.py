from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.data import read_corpus, write_corpus
from asrkit.frontend.batch import Batch
from asrkit.frontend.store import StoredFeatures, has_features, write_features
from asrkit.pipeline.stage import Context, OverUtterances
from asrkit.training.phone_recogniser import canonical_phones, pronounceable


class PreparePhones(OverUtterances):
    """Replace each word of the transcripts by its canonical phones.

    That is its likeliest pronunciation in the model's lexicon. Features are copied, if the source has them.

    Example: asrkit prepare phones feats/dev --model mono.npz --out phones/dev
    """

    source: Path = setting(REQUIRED, "A data directory of audio or of features.")
    model: Path = setting(REQUIRED, "The model whose lexicon to use.")

    def run(self, out: Path, context: Context) -> None:
        model = Model.load(self.model)
        spelt = {
            u.id: u if u.words is None else replace(u, words=canonical_phones(model, u.words))
            for u in pronounceable(model.lexicon, read_corpus(self.source), context.failures)
        }
        if not has_features(self.source):
            write_corpus(out, spelt.values())
            return
        features = StoredFeatures(self.source)

        def batches() -> Iterator[Batch]:
            for chunk in features.chunks():
                if kept := [spelt[utterance.id] for utterance in chunk if utterance.id in spelt]:
                    yield features.load(kept)

        write_features(out, features.frontend, batches())


STAGE = PreparePhones
