"""An utterance's spectrogram over its alignment."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError, suggest
from asrkit.base.outputs import new_file
from asrkit.corpus.data import Utterance, loose_files, read_corpus
from asrkit.corpus.signals import SignalReader
from asrkit.formats.audio import sample_rate
from asrkit.formats.transcripts import Span, Transcript
from asrkit.frontend.batch import Batch, FeatureSource
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.store import StoredFeatures, has_features
from asrkit.pipeline.report.drawing import BLUE, MUTED, ORANGE, canvas, short
from asrkit.pipeline.stages.inputs import features_for, trained_model
from asrkit.pipeline.stages.searching import Recognition
from asrkit.search.alignment import aligned_transcripts
from asrkit.search.decoder import Decoder

log = logging.getLogger(__name__)

_FORMATS = (".png", ".svg", ".pdf")
_WINDOW_SECONDS, _SHIFT_SECONDS, _MOST_COLUMNS, _RANGE_DB = 0.016, 0.002, 6000, 70
_INCHES_A_SECOND, _NARROWEST, _WIDEST = 3.5, 8, 60


def plot_utterance(path: Path, name: str | None, model_path: Path | None, out: Path) -> None:
    """`path` is an audio file or a data directory. With a model, the words said and recognised lie below the signal."""
    if out.suffix.lower() not in _FORMATS:
        raise AsrkitError("this is not a kind of picture that can be drawn", out, cure="End it in .png, .svg or .pdf.")
    utterance = _chosen(read_corpus(path) if path.is_dir() else loose_files([path]), name, path)
    source: FeatureSource | None = None
    tiers, heard = dict[str, Sequence[Span]](), None
    if model_path:
        model = trained_model(model_path)
        source = features_for(model, path) if path.is_dir() else AudioFeatures([utterance], model.frontend)
        batch = _alone(source, utterance)
        heard = _recognised(model, batch)
        shown = (utterance.words is not None and _aligned(model, batch)) or heard
        whole_words = set(model.topology.units) >= set(model.lexicon.entries)
        tiers = {"states": shown.states, **({} if whole_words else {"phones": shown.phones})}
        tiers |= {**({} if shown is heard else {"said": shown.words}), "recognised": heard.words}

    if has_features(path) and not (utterance.audio and utterance.audio.is_file()):
        source = source or StoredFeatures(path)
        frames = _alone(source, utterance).whole.frames
        values = ((frames - frames.mean(axis=0)) / np.maximum(frames.std(axis=0), 1e-6)).T
        seconds, top, limits = len(frames) * source.frontend.frame_seconds, float(len(values)), (-2.5, 2.5)
        label, colours = "features, standardised", "RdBu_r"
    else:
        rate = sample_rate(utterance.audio or path)
        samples = SignalReader(rate).read(utterance)
        if not len(samples):
            raise AsrkitError("the audio has no samples", utterance.audio)
        values, seconds, top = spectrogram(samples, rate), len(samples) / rate, rate / 2000
        limits = float(np.clip(np.quantile(values, 0.2), -_RANGE_DB, -20)), 0  # noise fades out
        label, colours = "kHz", "magma_r"

    heights = [2.8, *(0.14 if tier == "states" else 0.32 for tier in tiers)]
    with canvas(float(np.clip(_INCHES_A_SECOND * seconds, _NARROWEST, _WIDEST)), sum(heights) + 0.8) as figure:
        figure.set_layout_engine("constrained", h_pad=0.02, hspace=0)
        signal, *below = panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        signal.imshow(values, colours, aspect="auto", origin="lower", extent=(0, seconds, 0, top), clim=limits)
        scene = f"   (scene: {short(heard.scene, 60)})" if heard and heard.scene else ""
        signal.set(ylabel=label, title=utterance.id + scene, xlim=(0, seconds))
        signal.grid(visible=False)
        for axes, (tier, spans) in zip(below, tiers.items(), strict=True):
            _draw_tier(axes, tier, spans, figure.get_figwidth() / seconds)
        for gap in (heard and heard.gaps) or ():
            signal.axvline(gap.time, color="black", linestyle="--", linewidth=1)
            signal.annotate(f" gap of {gap.duration:.2f} s", (gap.time, top), va="top", backgroundcolor="white")
        panels[-1].set_xlabel("seconds")
        with new_file(out) as temporary:
            figure.savefig(temporary, format=out.suffix[1:].lower(), dpi=130)


def spectrogram(samples: np.ndarray, rate: int) -> np.ndarray:
    """(frequencies, times): decibels below the peak, after pre-emphasis. The columns tile the signal evenly."""
    size = max(round(_WINDOW_SECONDS * rate), 2)
    columns = int(np.clip(len(samples) / rate / _SHIFT_SECONDS, 1, _MOST_COLUMNS))
    centres = ((np.arange(columns) + 0.5) * len(samples) / columns).astype(int)
    padded = np.pad(np.append(0, samples[1:] - 0.97 * samples[:-1]), (size // 2, size))
    windows = np.lib.stride_tricks.sliding_window_view(padded, size)[centres] * np.hanning(size)
    power = np.abs(np.fft.rfft(windows, 2 * size)).T ** 2 + 1e-10
    return 10 * np.log10(power / max(power.max(), 1))


def _chosen(utterances: Sequence[Utterance], name: str | None, path: Path) -> Utterance:
    by_id = {utterance.id: utterance for utterance in utterances}
    if name is None and len(utterances) == 1:
        return utterances[0]
    if name not in by_id:
        cause = "--utterance must say which to plot" if name is None else f"there is no utterance '{name}'"
        raise AsrkitError(cause, path, cure=suggest(name or "", by_id))
    return by_id[name]


def _alone(source: FeatureSource, utterance: Utterance) -> Batch:
    """It is loaded with its chunk, since features may be normalised over a speaker."""
    batch = source.load(next(chunk for chunk in source.chunks() if utterance.id in (u.id for u in chunk)))
    if utterance.id in batch.problems:
        raise AsrkitError(f"utterance {utterance.id}: {batch.problems[utterance.id]}")
    index, whole = [u.id for u in batch.utterances].index(utterance.id), batch.whole
    speech = None if whole.speech is None else [whole.speech[whole.rows(index)]]
    alone = Batch.of([utterance], [whole.features(index)], speech=speech)
    return alone.dropping_non_speech() if source.frontend.drop_frames else alone


def _recognised(model: Model, batch: Batch) -> Transcript:
    words = Recognition().word_graph(model)
    ((transcript, problem),) = Decoder(model, model.compile(words), Recognition().search(model, words)).transcribe(
        batch, states=True
    )
    if problem:
        log.warning("decoding %s: %s", transcript.id, problem)
    return transcript


def _aligned(model: Model, batch: Batch) -> Transcript | None:
    """An utterance that cannot be aligned is just the one that a user wants to look at."""
    (utterance,) = batch.utterances
    if unknown := [word for word in utterance.words or () if not model.lexicon.find(word)]:
        log.warning("%s cannot be aligned: the model's lexicon lacks '%s'", utterance.id, unknown[0])
        return None
    ((transcript, problem),) = aligned_transcripts(model, batch)
    if problem:
        log.warning("%s cannot be aligned: %s", utterance.id, problem)
    return None if problem else transcript


def _draw_tier(axes: Axes, tier: str, spans: Sequence[Span], inches_a_second: float) -> None:
    colour = {"said": BLUE, "recognised": ORANGE}.get(tier, MUTED)
    boxes = [(span.start, span.end - span.start) for span in spans]
    axes.broken_barh(boxes, (0, 1), facecolor=(colour, 0.2), edgecolor="white", linewidth=1)
    for span in spans if tier != "states" else ():
        size = np.clip(90 * inches_a_second * (span.end - span.start) / max(len(span.label), 1), 5, 9)
        axes.text((span.start + span.end) / 2, 0.47, span.label, ha="center", va="center", size=size, in_layout=False)
    axes.set(ylim=(0, 1))
    axes.set_yticks([0.5], [tier])
    axes.tick_params(length=0)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
