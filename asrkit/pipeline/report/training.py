"""Training curves, from the passes that models remember and from the notes of `train mce`."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.ticker import MaxNLocator

from asrkit.base.errors import listed
from asrkit.pipeline.report.drawing import COLOURS, FAINT, MUTED, Picture, canvas, short, svg
from asrkit.pipeline.report.folder import Folder, Record
from asrkit.pipeline.work import FINAL

_MOST = 6
Passes = tuple[float, ...]  # the log likelihood per frame of each


class Curves(NamedTuple):
    """The first few of `total`."""

    pictures: list[Picture]
    total: int


def likelihood_curves(folder: Folder) -> Curves:
    """Of the models that were tested, or else of all. Those that began with the same pass share a picture."""
    passes: dict[str, Passes] = {}
    for name in dict.fromkeys([*(record.name for record in folder.stages), *folder.models]):
        if name in folder.models:
            with folder.reading(name, "model"):
                history = folder.models[name]["history"]
                passes[name] = tuple(float(step["log_likelihood"]) for step in history if "log_likelihood" in step)
    # Tuning copies a model's passes, so they belong to the first stage that has them.
    owners = {own: name for name, own in reversed(passes.items()) if own}

    wanted = [passes.get(name, ()) for name in folder.tested_models() or [FINAL, *passes]]
    continued = {own[:end] for own in wanted for end in range(len(own))}
    families = defaultdict(list)
    for own in dict.fromkeys(wanted):
        if own and own not in continued:
            # A product of densities is not normalised, and has a scale of its own.
            families[own[0], folder.models[owners[own]]["density"]["kind"] == "product"].append(own)
    size = len(COLOURS)
    groups = [family[first : first + size] for family in families.values() for first in range(0, len(family), size)]
    return Curves([_likelihood(group, owners) for group in groups[:_MOST]], len(groups))


def _likelihood(curves: Sequence[Passes], owners: Mapping[Passes, str]) -> Picture:
    """A line for each stage. If the colours run out, the earliest stages go without."""
    starts: dict[Passes, int] = {}
    for curve in curves:
        ends = [end for end in range(len(curve) + 1) if curve[:end] in owners]
        starts |= {curve[:end]: start for start, end in itertools.pairwise([0, *ends])}
    named = sorted(starts, key=lambda own: (own in curves, len(own)))[-len(COLOURS) :]
    colours = dict(zip((own for own in starts if own in named), COLOURS, strict=False))
    with canvas(5.6, 2.6) as figure:
        axes, lines = figure.subplots(), {}
        for own, start in starts.items():
            if start:
                axes.plot([start, start + 1], own[start - 1 : start + 1], ":", color=FAINT, linewidth=1)
            (lines[own],) = axes.plot(
                range(start + 1, len(own) + 1), own[start:], "o-", color=colours.get(own, FAINT), markersize=2.8
            )
        axes.set(xlabel="pass", ylabel="log likelihood per frame")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        labels = [f"{short(owners[own].removesuffix('.npz'), 28)} ({own[-1]:.2f})" for own in colours]
        figure.legend([lines[own] for own in colours], labels, loc="outside right upper", fontsize=8)
        return Picture(listed((owners[curve].removesuffix(".npz") for curve in curves), 2), "", svg(figure))


def mce_curves(folder: Folder) -> Curves:
    records, pictures = [record for record in folder.stages if {"trials", "wer_before"} <= set(record.notes)], []
    for record in records[:_MOST]:
        with folder.reading(f".asrkit/{record.name}.json", "record"):
            pictures.append(_mce(record))
    return Curves(pictures, len(records))


def _mce(record: Record) -> Picture:
    notes = record.notes
    with canvas(3.7, 2.4) as figure:
        axes = figure.subplots()
        for step_size, trials in itertools.groupby(notes["trials"], lambda trial: trial["step_size"]):
            points = [(0, notes["wer_before"]), *((trial["epoch"], trial["wer"]) for trial in trials)]
            axes.plot(*zip(*points, strict=True), "o-", label=f"step size {step_size:g}")
        axes.plot(notes["epoch"], notes["wer"], "o", markersize=9, fillstyle="none", color=MUTED, label="kept")
        axes.set(xlabel="epoch", ylabel="development WER %")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        figure.legend(loc="outside upper center", ncols=3, columnspacing=1)
        caption = f"From {notes['wer_before']:.2f}% to {notes['wer']:.2f}%."
        return Picture(record.name.removesuffix(".npz"), caption, svg(figure))
