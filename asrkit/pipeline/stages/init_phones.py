from pathlib import Path

from asrkit.base.settings import REQUIRED, setting
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import features_for, require_transcripts, trained_model
from asrkit.training.phone_recogniser import phone_recogniser


class InitPhones(MakesModel):
    """Make a phone recogniser from a word recogniser.

    Its words are the model's units, and it holds an n-gram of the transcripts' canonical pronunciations.
    `asrkit prepare phones` makes the data on which to tune and score it.

    Example: asrkit init phones --data feats/train --model mono.npz --out phones.npz
    """

    data: Path = setting(REQUIRED, "A data directory with transcripts in words.")
    model: Path = setting(REQUIRED, "A trained model.")
    order: int = setting(2, "That of the phone n-gram.", ge=1, le=5)

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        source = features_for(model, self.data)
        require_transcripts(source, self.data)
        phone_recogniser(model, source.utterances, self.order).save(out, context.fingerprint)


STAGE = InitPhones
