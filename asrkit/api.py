"""The public Python API, over the code of `decode`, `align` and `score`. Import its names from `asrkit` itself."""

import numbers
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soundfile

from asrkit.base.errors import AsrkitError, counted
from asrkit.corpus.data import Utterance, as_id
from asrkit.corpus.references import SENTENCE_MARKS
from asrkit.evaluation import scoring
from asrkit.formats import transcripts
from asrkit.formats.audio import HIGHEST_RATE, LOWEST_RATE
from asrkit.formats.text import composed
from asrkit.frontend.batch import Batch
from asrkit.frontend.extract import AudioFeatures
from asrkit.pipeline.stages.decode import Decode
from asrkit.pipeline.stages.inputs import trained_model
from asrkit.search.alignment import BEAM, aligned_transcripts
from asrkit.search.decoder import Decoder

_File = str | os.PathLike[str]
_Texts = str | Sequence[str] | Mapping[str, str]
_MOST_CHANNELS = 8


@dataclass(frozen=True, kw_only=True)
class Span:
    """A word or a phone, in seconds from the start of the audio."""

    label: str
    start: float
    end: float


@dataclass(frozen=True, kw_only=True)
class Transcript:
    """What was said, and when. Silences are among the `phones` only. `score` is the natural-log score of the path."""

    words: tuple[Span, ...]
    phones: tuple[Span, ...]
    score: float

    @property
    def text(self) -> str:
        """The words, with spaces between them."""
        return " ".join(word.label for word in self.words)


@dataclass(frozen=True, kw_only=True)
class Score:
    """`words` counts the references' words. `wer` is in percent, and None if there are none."""

    wer: float | None
    words: int
    substitutions: int
    deletions: int
    insertions: int


class Recognizer:
    """A trained model, loaded once. Any number of threads may use one.

    The keywords are the flags of `asrkit decode`, with the same defaults. Of them, only `beam` bears on `align`.
    """

    def __init__(
        self,
        model: _File,
        *,
        lm: _File | None = None,
        grammar: _File | None = None,
        loop: bool = False,
        isolated: bool = False,
        lm_weight: float | None = None,
        word_penalty: float | None = None,
        beam: float | None = None,
    ) -> None:
        self._settings = Decode(
            model=Path(model),
            data=Path(),  # never read: each call brings its own audio
            lm=None if lm is None else Path(lm),
            grammar=None if grammar is None else Path(grammar),
            loop=loop,
            isolated=isolated,
            lm_weight=lm_weight,
            word_penalty=word_penalty,
            beam=beam,
        )
        self._model = trained_model(self._settings.model)
        self._words = self._settings.word_graph(self._model)

    def transcribe(self, audio: _File | np.ndarray, *, rate: int | None = None) -> Transcript:
        """Recognise an audio file, or an array of samples with their `rate` in Hz."""
        return _result(*self._decoder.transcribe(self._features(audio, rate), states=True)[0])

    def align(self, audio: _File | np.ndarray, text: str, *, rate: int | None = None) -> Transcript:
        """Find the times of the words of `text`, and of their phones. The audio is as for `transcribe`."""
        batch = self._features(audio, rate, _split(text))
        self._model.lexicon.require_words(batch.utterances)
        return _result(*aligned_transcripts(self._model, batch, self._settings.beam or BEAM)[0])

    @cached_property
    def _decoder(self) -> Decoder:
        """Not made until it is needed, since aligning has no use for a graph of the whole vocabulary."""
        return Decoder(self._model, self._model.compile(self._words), self._settings.search(self._model, self._words))

    def _features(self, audio: _File | np.ndarray, rate: int | None, words: tuple[str, ...] | None = None) -> Batch:
        if isinstance(audio, str | os.PathLike):
            if rate is not None:
                raise AsrkitError("`rate` is for arrays, and a file has its own", Path(audio), cure="Leave it out.")
            chunk = [Utterance(as_id(Path(audio).stem), Path(audio), words)]
            batch = AudioFeatures(chunk, self._model.frontend).load(chunk)
            for problem in batch.problems.values():
                raise AsrkitError(problem)
            return batch

        samples = _channels(audio)
        if not isinstance(rate, numbers.Real) or not LOWEST_RATE <= float(rate) <= HIGHEST_RATE or rate % 1:
            raise AsrkitError(f"an array needs its `rate` in Hz, such as 16000, not {rate!r}")
        # By way of a file, so that an array is mixed down, resampled and checked by the code that reads files.
        with tempfile.TemporaryDirectory(prefix="asrkit-") as folder:
            path = Path(folder, "array.wav")
            soundfile.write(path, samples, int(rate), "FLOAT", format="RF64")
            try:
                return self._features(path, None, words)
            except AsrkitError as error:
                raise AsrkitError(str(error).replace(str(path), "the array")) from None


def _channels(audio: np.ndarray) -> np.ndarray:
    """(samples, channels) float32, with full scale at 1."""
    if not isinstance(audio, np.ndarray):
        raise AsrkitError(f"the audio must be a file's name or a NumPy array, not {type(audio).__name__}")
    if audio.ndim not in (1, 2) or not audio.size or (audio.ndim == 2 and min(audio.shape) > _MOST_CHANNELS):
        raise AsrkitError(
            f"an array of shape {audio.shape} is not audio",
            cure=f"Give (samples,), or (samples, channels) with at most {_MOST_CHANNELS} channels.",
        )
    channels = audio[:, None] if audio.ndim == 1 else audio.T if audio.shape[0] < audio.shape[1] else audio
    if audio.dtype.kind == "f":
        with np.errstate(over="ignore"):  # reading refuses such samples
            return channels.astype(np.float32)
    # int64 is what a list of Python's integers becomes, so it tells nothing of their scale.
    if audio.dtype.kind not in "iu" or audio.itemsize > 4:
        raise AsrkitError(
            f"samples of the type {audio.dtype} have no known scale",
            cure="Give floats from -1 to 1, or integers in the type that they were recorded in, such as int16.",
        )
    full_scale = 2.0 ** (8 * audio.itemsize - 1)
    return (channels / full_scale - (audio.dtype.kind == "u")).astype(np.float32)


def _split(text: str) -> tuple[str, ...]:
    if not isinstance(text, str):
        raise AsrkitError(f"a text must be a string with spaces between its words, not {type(text).__name__}")
    return tuple(composed(text).split())


def _result(found: transcripts.Transcript, problem: str | None) -> Transcript:
    if problem or found.score is None:
        raise AsrkitError(f"utterance {found.id}: {problem}")
    words, phones = (
        tuple(Span(label=span.label, start=round(span.start, 6), end=round(span.end, 6)) for span in tier)
        for tier in (found.words, found.phones)
    )
    return Transcript(words=words, phones=phones, score=found.score)


def score(references: _Texts, hypotheses: _Texts, *, case_sensitive: bool = False, characters: bool = False) -> Score:
    """Count word errors, as `asrkit score` does.

    Give two strings, two lists of them in the same order, or two mappings from ids to strings.
    """
    if isinstance(references, Mapping) != isinstance(hypotheses, Mapping):
        raise AsrkitError("the references and the hypotheses must both be mappings from ids, or neither")
    said, heard = _by_id(references), _by_id(hypotheses)
    if len(said) != len(heard) and not isinstance(references, Mapping):
        raise AsrkitError(
            f"the lists differ in length: {counted(len(said), 'reference')}, and hypotheses for {len(heard):,}",
            cure="Each item is a whole utterance. An empty string stands for one in which nothing was recognised.",
        )
    utterances = [Utterance(name, words=words) for name, words in said.items()]
    total = scoring.score(utterances, heard, case_sensitive, characters).total
    return Score(
        wer=total.wer,
        words=total.words,
        substitutions=total.substitutions,
        deletions=total.deletions,
        insertions=total.insertions,
    )


def _by_id(texts: _Texts) -> dict[str, tuple[str, ...]]:
    pairs = texts.items() if isinstance(texts, Mapping) else enumerate([texts] if isinstance(texts, str) else texts)
    return {str(name): tuple(word for word in _split(text) if word not in SENTENCE_MARKS) for name, text in pairs}
