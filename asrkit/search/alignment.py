"""Forced alignment: the decoder, held to each utterance's transcript."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.model import Model, Search
from asrkit.corpus.data import Utterance
from asrkit.formats.transcripts import Transcript
from asrkit.frontend.batch import Batch
from asrkit.graph.compile import Graph
from asrkit.search.decoder import Decoder, Outcome

BEAM = 400.0
NO_TRANSCRIPT = "it has no line in `text`"


def transcript_graph(model: Model, utterances: Sequence[Utterance], pauses: bool = True) -> Graph:
    """A part for each utterance."""
    return model.compile_transcripts([utterance.words or () for utterance in utterances], pauses)


def transcribed(batch: Batch) -> Batch:
    """The batch with a problem, and no frames, for each utterance that has no transcript."""
    missing = {utterance.id: NO_TRANSCRIPT for utterance in batch.utterances if utterance.words is None}
    if not missing:
        return batch
    kept = np.repeat([utterance.id not in missing for utterance in batch.utterances], batch.lengths)
    return replace(batch.keeping(kept), problems={**missing, **batch.problems})


def align(model: Model, batch: Batch, beam: float = BEAM) -> tuple[Decoder, list[Outcome]]:
    """Each utterance's full path through the decoder's graph. A path that does not reach the end is no alignment."""
    search = Search(lm_weight=0, word_penalty=0, beam=beam, max_active=0)
    decoder = Decoder(model, transcript_graph(model, batch.utterances), search)
    outcomes = decoder.paths(transcribed(batch), states=True)
    return decoder, [Outcome(None, problem) if problem else Outcome(path) for path, problem in outcomes]


def aligned_transcripts(model: Model, batch: Batch, beam: float = BEAM) -> list[tuple[Transcript, str | None]]:
    decoder, outcomes = align(model, batch, beam)
    return [(decoder.transcript(batch, index, path), problem) for index, (path, problem) in enumerate(outcomes)]
