from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import loose_files
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.extract import AudioFeatures
from asrkit.pipeline.stage import Context
from asrkit.pipeline.stages.inputs import features_for, trained_model
from asrkit.pipeline.stages.searching import Recognition
from asrkit.pipeline.stages.transcribing import Transcribing
from asrkit.search.decoder import Decoder, for_each_utterance


class Decode(Transcribing, Recognition):
    """Recognise speech.

    The input is audio files, or a data directory of audio or of features.

    Example: asrkit decode --model model.npz speech.wav
    """

    reads = dict.fromkeys(["data"], "signals")

    model: Path = setting(REQUIRED, "A trained model.")
    data: Path | None = setting(None, "A data directory.")
    audio: tuple[Path, ...] = setting((), "Audio files, in place of a data directory.")
    lm_weight: float | None = setting(None, "Scale of the language model. By default, as tuned.", ge=0, le=1e6)
    word_penalty: float | None = setting(None, "Added for each word. By default, as tuned.", ge=-1e6, le=1e6)
    nbest: int | None = setting(None, "List this many distinct word strings, as ID-1, ID-2 and so on.", ge=1, le=10_000)

    def check(self) -> None:
        super().check()
        if bool(self.data) == bool(self.audio):
            raise SettingError("data", "or audio files must be given, and not both")

    def transcripts(self, context: Context) -> Iterable[Transcript]:
        model = trained_model(self.model)
        source = features_for(model, self.data) if self.data else AudioFeatures(loose_files(self.audio), model.frontend)
        words = self.word_graph(model)
        decoder = Decoder(model, model.compile(words), self.search(model, words))
        over = (context.portion(source), context.jobs, context.failures, "decoding")
        if self.nbest:
            from asrkit.search.nbest import ranked_transcripts

            lists = for_each_utterance(partial(ranked_transcripts, decoder, self.nbest), *over)
            return (self._trimmed(transcript) for ranked in lists for transcript in ranked)
        return map(self._trimmed, for_each_utterance(partial(decoder.transcribe, states=self.level != "word"), *over))

    def _trimmed(self, transcript: Transcript) -> Transcript:
        if self.level == "state" or not transcript.states:
            return transcript
        return replace(transcript, phones=transcript.phones if self.level == "phone" else (), states=())


STAGE = Decode
