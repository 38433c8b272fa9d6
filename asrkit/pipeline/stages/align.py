from collections.abc import Iterable
from functools import partial
from pathlib import Path

from asrkit.base.settings import REQUIRED, setting
from asrkit.formats.transcripts import Level, Transcript
from asrkit.pipeline.stage import Context
from asrkit.pipeline.stages.inputs import features_for, require_transcripts, trained_model
from asrkit.pipeline.stages.transcribing import FORMAT_HELP, Format, Transcribing
from asrkit.search.alignment import BEAM, aligned_transcripts
from asrkit.search.decoder import for_each_utterance


class Align(Transcribing):
    """Find the times of a transcript's words, phones and states.

    Example: asrkit align --model model.npz --data data/test --format textgrid --out grids
    """

    model: Path = setting(REQUIRED, "A trained model.")
    data: Path = setting(REQUIRED, "A data directory of audio or of features, with transcripts.")
    format: Format = setting("ctm", FORMAT_HELP)
    level: Level = setting("word", "What to list. json and textgrid always list all three.")
    beam: float = setting(BEAM, "If no path ends within it, it is doubled twice; inf for none.", gt=0)

    def transcripts(self, context: Context) -> Iterable[Transcript]:
        model = trained_model(self.model)
        source = features_for(model, self.data)
        require_transcripts(source, self.data)
        model.lexicon.require_words(source.utterances)
        work = partial(aligned_transcripts, model, beam=self.beam)
        return for_each_utterance(work, context.portion(source), context.jobs, context.failures, "aligning")


STAGE = Align
