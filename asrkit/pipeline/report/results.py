"""The tables of results: each test set's systems, and their errors by condition."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from asrkit.pipeline.report.drawing import COLOURS, Picture, canvas, short, svg
from asrkit.pipeline.report.folder import Folder, Result

# A tag with more values than this is no way to group utterances in a table.
_MOST_COLUMNS = 24
_MOST_CHARTS = 6


class Row(NamedTuple):
    """Changes are relative, in percent, from the system that this one was tested against."""

    result: Result
    rival: Result | None
    change: float | None
    paper_change: float | None


class Table(NamedTuple):
    """`ticks` mark the axis of error rates, from 0 to its end."""

    test: str
    measure: str
    rows: list[Row]
    ticks: list[float]


class Heat(NamedTuple):
    """Error rates to be shaded. A heading spans some columns, and a row has its labels and its rates."""

    title: str
    labels: Sequence[str]
    headings: Sequence[tuple[str, Sequence[str]]]
    rows: Sequence[tuple[Sequence[str], Sequence[float | None]]]

    @property
    def columns(self) -> int:
        return sum(len(values) for _, values in self.headings)


class Conditions(NamedTuple):
    """`highest` is the rate that gets the darkest shade."""

    test: str
    measure: str
    tags: list[str]
    crossed: list[Heat]
    by_tag: list[Heat]
    charts: list[Picture]
    highest: float


def measure(results: Sequence[Result]) -> str:
    return "CER" if all(result.stage.settings.get("characters") for result in results) else "WER"


def tables(folder: Folder) -> Iterator[Table]:
    for test, results in folder.by_test().items():
        rates = [rate for result in results for rate in (result.wer, result.paper, *(result.ci95 or ())) if rate]
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, max(rates, default=1))
        yield Table(test, measure(results), [_row(result, results) for result in results], list(map(float, ticks)))


def _row(result: Result, others: Sequence[Result]) -> Row:
    if not result.against:
        return Row(result, None, None, None)
    against = sorted(result.stage.sources("against"))
    named = (other for other in others if against in ([other.stage.name], sorted(other.stage.sources("hyp"))))
    rival = next((other for other in named if against and other.wer == result.against.wer), None)
    if rival is result:
        return Row(replace(result, against=None), None, None, None)
    return Row(
        result, rival, _change(result.wer, result.against.wer), _change(result.paper, rival.paper if rival else None)
    )


def _change(rate: float | None, other: float | None) -> float | None:
    return 100 * (rate / other - 1) if rate is not None and other else None


def conditions(folder: Folder) -> Iterator[Conditions]:
    """For each test set whose references have tags or speakers. The first gets charts, as do those with a `table`."""
    charts = 0
    for test, results in folder.by_test().items():
        crossed, rates = [], dict[str, dict[str, dict[str, float | None]]]()
        for result in (result for result in results if result.summary):
            with folder.reading(f"{result.stage.name}/score.json", "score"):
                for tag, groups in {**result.summary["tags"], "speaker": result.summary["speakers"]}.items():
                    for value, counts in groups.items():
                        rates.setdefault(tag, {}).setdefault(value, {})[result.stage.name] = _rate(counts)
                if table := result.summary.get("table"):
                    crossed.append(_crossed(result.system, table))
        heats = {tag: _by_tag(tag, values, results) for tag, values in rates.items() if len(values) > 1}
        narrow = [heat for heat in heats.values() if heat.columns <= _MOST_COLUMNS]
        drawn = [heat for tag, heat in heats.items() if heat.columns > (_MOST_COLUMNS if tag == "speaker" else 2)]
        drawn = drawn[: _MOST_CHARTS - charts] if crossed or not charts else []
        charts += len(drawn)
        if crossed or narrow or drawn:
            highest = max(
                (rate or 0 for heat in (*crossed, *narrow) for _, row in heat.rows for rate in row), default=0
            )
            name, tags = measure(results), [tag for tag, heat in heats.items() if heat in narrow + drawn]
            pictures = [_chart(heat, name) for heat in drawn]
            yield Conditions(test, name, tags, crossed, _side_by_side(narrow), pictures, highest or 1)


def _by_tag(tag: str, values: Mapping[str, Mapping[str, float | None]], results: Sequence[Result]) -> Heat:
    rows = [([result.system], [rates.get(result.stage.name) for rates in values.values()]) for result in results]
    return Heat("", ["system"], [(tag, list(values))], rows)


def _rate(counts: Mapping[str, Any] | None) -> float | None:
    return None if counts is None or counts["wer"] is None else float(counts["wer"])


def _crossed(system: str, table: Mapping[str, Any]) -> Heat:
    *down, across = table["tags"]
    rows = [(row["values"], list(map(_rate, row["cells"]))) for row in table["rows"]]
    return Heat(system, down, [(across, table["columns"])], rows)


def _side_by_side(heats: Sequence[Heat]) -> list[Heat]:
    """Tables with the same rows, joined while they fit the page."""
    joined: list[Heat] = []
    for heat in heats:
        if joined and joined[-1].columns + heat.columns <= _MOST_COLUMNS:
            left = joined.pop()
            rows = [(label, [*one, *other]) for (label, one), (_, other) in zip(left.rows, heat.rows, strict=True)]
            heat = heat._replace(headings=[*left.headings, *heat.headings], rows=rows)
        joined.append(heat)
    return joined


def _chart(heat: Heat, name: str) -> Picture:
    """The first few systems. A number, such as the SNR, gives lines. Values too many to name are ranked."""
    ((tag, values),), rows = heat.headings, heat.rows[: len(COLOURS) // 2]
    numeric = sum(value.lstrip("-").replace(".", "", 1).isdecimal() for value in values) >= len(values) - 1
    many = len(values) > _MOST_COLUMNS
    with canvas(3.7, 2.6) as figure:
        axes, drawn = figure.subplots(), list[Any]()
        for n, (_, rates) in enumerate(rows):
            heights, width = [math.nan if rate is None else rate for rate in rates], 0.8 / len(rows)
            if many:
                drawn += axes.plot(range(1, len(values) + 1), np.sort(heights))
            elif numeric:
                drawn += axes.plot(heights, "o-")
            else:
                drawn.append(axes.bar([x - 0.4 + (n + 0.5) * width for x in range(len(values))], heights, width))
        if many:
            axes.set_xlabel(f"{tag}, from the best to the worst")
        else:
            slanted: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, values)) > 36 else {}
            axes.set_xticks(range(len(values)), [short(value, 14) for value in values], **slanted)
        axes.set(ylabel=f"{name} %", ylim=(0, None))
        axes.grid(visible=False, axis="x")
        figure.legend(drawn, [short(system, 24) for (system,), _ in rows], loc="outside upper center", ncols=2)
        caption = f"The first {len(rows)} of {len(heat.rows)} systems." if len(rows) < len(heat.rows) else ""
        return Picture(f"By {tag}", caption, svg(figure))
