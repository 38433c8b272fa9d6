"""The gaps that an asynchronous HMM finds, beside the true ones.

Hypotheses in text do not keep their gaps, so a sample of the utterances is decoded again.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.errors import counted
from asrkit.base.randomness import generator
from asrkit.frontend.known_gaps import TAG, known_gaps
from asrkit.graph.gaps import HIDDEN
from asrkit.pipeline.report.drawing import BLUE, MUTED, ORANGE, RULE, Picture, canvas, short, svg
from asrkit.pipeline.report.folder import Folder, Record
from asrkit.pipeline.stages.decode import Decode
from asrkit.pipeline.stages.inputs import features_for
from asrkit.search.decoder import Decoder

_MOST_MODELS, _SAMPLE, _DRAWN = 2, 60, 14
_MOST_FRAMES = 15_000
NEAR_SECONDS = 0.1

Gaps = list[tuple[float, float]]  # times and durations, in seconds


class Found(NamedTuple):
    id: str
    seconds: float
    true: Gaps
    found: Gaps


def found_gaps(folder: Folder) -> Iterator[Picture]:
    """For the first few models that were tested on speech whose gaps are known, and not told of them."""
    tests: dict[str, Record] = {}
    for result in folder.results:
        for record in folder.decodings(result):
            for name in record.sources("model"):
                hidden = (folder.models.get(name, {}).get("gaps") or {}).get("form") in HIDDEN
                if hidden and any(folder.has(f"{data}/utt2{TAG}") for data in record.inputs.get("data", ())):
                    tests.setdefault(name, record)
    for name, record in list(tests.items())[:_MOST_MODELS]:
        with folder.reading(record.name, "record"):
            if sample := decoded_sample(folder, record):
                yield _picture(f"{name.removesuffix('.npz')} on {record.inputs['data'][0]}", sample)


def decoded_sample(folder: Folder, record: Record) -> list[Found]:
    """A seeded sample of the utterances, decoded as the stage decoded them."""
    stage = Decode.restore({**record.settings, **{key: folder.path / paths[0] for key, paths in record.inputs.items()}})
    model = Model.load(stage.model)
    source, words = features_for(model, folder.path / record.inputs["data"][0]), stage.word_graph(model)
    batch = source.load(
        [source.utterances[n] for n in generator("report").permutation(len(source.utterances))[:_SAMPLE]]
    )
    decoder, shift = Decoder(model, model.compile(words), stage.search(model, words)), model.frontend.frame_seconds
    chosen = np.flatnonzero((batch.lengths > 0) & (batch.offsets[:-1] < _MOST_FRAMES)).tolist()
    sample = []
    for index, (path, _) in zip(chosen, decoder.paths(batch, only=chosen), strict=True):
        transcript, missing = decoder.transcript(batch, index, path), known_gaps(batch, index, shift, timed=True)
        times = np.append(batch.frame_numbers(index) * shift, transcript.duration)
        true = [(float(times[at]), float(missing[at] * shift)) for at in np.flatnonzero(missing)]
        found = [(gap.time, gap.duration) for gap in transcript.gaps or ()]
        sample.append(Found(transcript.id, transcript.duration, true, found))
    return sample


def matched(true: Gaps, found: Gaps) -> list[tuple[float, float]]:
    """The durations of true gaps and of those found near them. The nearest pair off first, and each only once."""
    pairs, distances = [], np.abs(np.subtract.outer([time for time, _ in true], [time for time, _ in found]))
    while distances.size and distances.min() <= NEAR_SECONDS + 1e-9:
        one, other = np.unravel_index(distances.argmin(), distances.shape)
        pairs.append((true[one][1], found[other][1]))
        distances[one], distances[:, other] = np.inf, np.inf
    return pairs


def _picture(title: str, sample: Sequence[Found]) -> Picture:
    pairs = [pair for one in sample for pair in matched(one.true, one.found)]
    true, found = sum(len(one.true) for one in sample), sum(len(one.found) for one in sample)
    drawn = sorted(sample[:_DRAWN])
    with canvas(11, 3.4) as figure:
        lines, lengths = figure.subplots(1, 2, width_ratios=(2.4, 1))
        lines.barh(range(len(drawn)), [one.seconds for one in drawn], 0.76, color=RULE)
        for label, colour, offset in (("true", ORANGE, -0.19), ("found", BLUE, 0.19)):
            bars = [(row + offset, *gap) for row, one in enumerate(drawn) for gap in getattr(one, label)]
            rows, times, durations = np.reshape(bars, (-1, 3)).T
            lines.hlines(rows, times, times + durations, colour, linewidth=4.5, label=label)
        lines.set_yticks(range(len(drawn)), [short(one.id, 28) for one in drawn], fontsize=7.5)
        lines.set(xlabel="seconds of the signal that arrived; a bar starts at a gap, and is as long as what it hides")
        lines.invert_yaxis()
        lines.grid(visible=False, axis="y")
        lines.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2)

        longest = 1.05 * max((max(pair) for pair in pairs), default=1)
        lengths.plot([0, longest], [0, longest], ":", color=MUTED, linewidth=0.8)
        lengths.plot(*np.reshape(pairs, (-1, 2)).T, "o", color=BLUE, alpha=0.6, markersize=5, markeredgewidth=0)
        lengths.set(xlabel="true length, s", ylabel="found length, s", xlim=(0, longest), ylim=(0, longest))
        caption = (
            f"In a sample of {counted(len(sample), 'utterance')}, {len(pairs)} of {counted(true, 'gap')} were found to "
            f"within {NEAR_SECONDS:g} s. Gaps found elsewhere: {found - len(pairs)}."
        )
        return Picture(title, caption, svg(figure))
