from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from asrkit.acoustic.model import Model
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import loose_files
from asrkit.formats.transcripts import WRITERS
from asrkit.frontend.extract import AudioFeatures
from asrkit.pipeline.stage import Context, Printing
from asrkit.pipeline.stages.inputs import Recognition, features_for
from asrkit.search.decoder import Decoder, for_each_utterance


class Decode(Printing, Recognition):
    """Recognise speech.

    The input is audio files, or a data directory of audio or of features.

    Example: asrkit decode --model model.npz speech.wav
    """

    model: Path = setting(REQUIRED, "A trained model.")
    data: Path | None = setting(None, "A data directory.")
    audio: tuple[Path, ...] = setting((), "Audio files, in place of a data directory.")
    lm_weight: float | None = setting(None, "Scale of the language model. By default, as tuned.", ge=0, le=1e6)
    word_penalty: float | None = setting(None, "Added for each word. By default, as tuned.", ge=-1e6, le=1e6)
    format: Literal["text", "json", "ctm", "mlf", "trn"] = setting("text", "json, ctm and mlf give word times.")

    @property
    def suffix(self) -> str:
        return {"text": ".txt", "json": ".jsonl"}.get(self.format, f".{self.format}")

    def check(self) -> None:
        super().check()
        if bool(self.data) == bool(self.audio):
            raise SettingError("data", "or audio files must be given, and not both")

    def lines(self, context: Context) -> Iterable[str]:
        model = Model.load(self.model)
        source = features_for(model, self.data) if self.data else AudioFeatures(loose_files(self.audio), model.frontend)
        words = self.word_graph(model)
        decoder = Decoder(model, model.compile(words), self.search(model, words))
        return WRITERS[self.format](
            for_each_utterance(decoder.transcribe, source, context.jobs, context.failures, "decoding")
        )
