"""Features computed from audio."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance
from asrkit.corpus.signals import SignalReader, lowest_rate
from asrkit.frontend.batch import Batch
from asrkit.frontend.etsi import FEWEST_SAMPLES, AdvancedAnalysis, StandardAnalysis, with_server_derivatives
from asrkit.frontend.mel import MelAnalysis
from asrkit.frontend.settings import ETSI_RATES, Frontend
from asrkit.kernels.filterbank import with_deltas

_CHUNK_UTTERANCES = 16


class Extractor:
    """Samples to frames, in two steps that normalisation comes between. Any number of threads may use one."""

    def __init__(self, frontend: Frontend) -> None:
        self.frontend = frontend
        self._analysis: AdvancedAnalysis | StandardAnalysis | MelAnalysis
        if frontend.has_vad:
            self._analysis = AdvancedAnalysis(frontend)
        else:
            self._analysis = StandardAnalysis(frontend) if frontend.kind == "etsi_standard" else MelAnalysis(frontend)

    def __reduce__(self) -> tuple[type, tuple[Frontend]]:
        """Kernels do not pickle, so another process makes its own."""
        return Extractor, (self.frontend,)

    def statics(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(frames, statics), and which of the frames are speech. Without a VAD they all are."""
        if isinstance(self._analysis, AdvancedAnalysis):
            return self._analysis(samples)
        statics = self._analysis(samples)
        return statics, np.ones(len(statics), bool)

    def with_deltas(self, statics: np.ndarray) -> np.ndarray:
        frontend = self.frontend
        if frontend.has_vad:
            return with_server_derivatives(statics, frontend.deltas)
        return with_deltas(statics, [frontend.delta_window, *[frontend.acceleration_window] * 2][: frontend.deltas])


class AudioFeatures:
    """A FeatureSource that reads audio."""

    def __init__(self, utterances: Sequence[Utterance], frontend: Frontend) -> None:
        if frontend.dimension is None:
            raise AsrkitError(
                "features of the kind 'external' cannot be computed from audio",
                cure="Use a data directory of such features, or make the model with its front end.",
            )
        self.utterances, self.dimension = utterances, frontend.dimension
        self.frontend = frontend if frontend.sample_rate else _at_rate(frontend, lowest_rate(utterances))
        self._extractor = Extractor(self.frontend)

    def chunks(self) -> list[list[Utterance]]:
        """Utterances stay together if they are normalised together, or else if they share a recording."""
        groups = defaultdict(list)
        for utterance in self.utterances:
            groups[utterance.voice if self._by_speaker else utterance.audio].append(utterance)
        chunks: list[list[Utterance]] = [[]]
        for group in groups.values():
            if len(chunks[-1]) >= _CHUNK_UTTERANCES:
                chunks.append([])
            chunks[-1] += sorted(group, key=lambda utterance: str(utterance.audio))
        return chunks

    @property
    def _by_speaker(self) -> bool:
        return self.frontend.normalize != "none" and self.frontend.normalize_over == "speaker"

    def load(self, chunk: Sequence[Utterance]) -> Batch:
        reader, problems, statics, speech = SignalReader(self.frontend.rate), {}, [], []
        for utterance in chunk:
            try:
                samples = reader.read(utterance)
            except AsrkitError as error:
                samples, problems[utterance.id] = np.empty(0, np.float32), str(error)
            frames, decisions = self._extractor.statics(self._dithered(samples, utterance.id))
            statics.append(frames)
            speech.append(decisions)
            if not len(frames):
                needed = f"the {FEWEST_SAMPLES} that one frame needs" if self.frontend.has_vad else "one frame"
                problems.setdefault(utterance.id, f"{utterance.audio}: {len(samples)} samples are less than {needed}")
        batch = Batch.of(chunk, self._finished(chunk, statics), problems, speech if self.frontend.has_vad else None)
        return batch.dropping_non_speech() if self.frontend.drop_frames else batch

    def _dithered(self, samples: np.ndarray, name: str) -> np.ndarray:
        if not self.frontend.dither:
            return samples
        from asrkit.base.randomness import generator

        return samples + self.frontend.dither * (2 * generator("dither", name).random(len(samples), np.float32) - 1)

    def _finished(self, chunk: Sequence[Utterance], statics: list[np.ndarray]) -> list[np.ndarray]:
        frontend = self.frontend
        if frontend.normalize != "none":
            groups = defaultdict(list)
            for utterance, frames in zip(chunk, statics, strict=True):
                if len(frames):
                    groups[utterance.voice if self._by_speaker else utterance.id].append(
                        frames[:, : frontend.spectral_size]
                    )
            for group in groups.values():
                _normalize(group, frontend.normalize == "mean_variance")
        return [self._extractor.with_deltas(frames) for frames in statics]


def _at_rate(frontend: Frontend, rate: int) -> Frontend:
    """The front end at the data's rate or, if its standard has only some, at the nearest below; failing that, above."""
    if rates := ETSI_RATES.get(frontend.kind):
        rate = max((allowed for allowed in rates if allowed <= rate), default=rates[0])
    return replace(frontend, sample_rate=rate)


def _normalize(group: list[np.ndarray], variance: bool) -> None:
    """In place, by the mean and deviation of all the group's frames."""
    together = group[0] if len(group) == 1 else np.concatenate(group)
    mean = together.mean(axis=0, dtype=np.float64).astype(np.float32)
    # The floor keeps a constant signal, such as digital silence, at zero.
    deviation = np.maximum(together.std(axis=0, dtype=np.float64), 1e-2).astype(np.float32) if variance else None
    for frames in group:
        frames -= mean
        if deviation is not None:
            frames /= deviation
