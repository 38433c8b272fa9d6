"""Figure 3 of Stemmer, Zeissler, Hacker, Nöth and Niemann, "Context-dependent output densities for hidden Markov models
in speech recognition", from the notes of `score weights`.
"""

from collections.abc import Iterator

from asrkit.pipeline.report.drawing import BLUE, ORANGE, Picture, canvas, short, svg
from asrkit.pipeline.report.folder import Folder, Record

_MOST_FIGURES, _MOST_PHONES = 3, 60


def phone_weights(folder: Folder) -> Iterator[Picture]:
    for record in [record for record in folder.records.values() if "phone_weights" in record.notes][:_MOST_FIGURES]:
        with folder.reading(f".asrkit/{record.name}.json", "record"):
            yield _picture(record)


def _picture(record: Record) -> Picture:
    every, correlation = record.notes["phone_weights"], record.notes["correlation"]
    rows = sorted(sorted(every, key=lambda row: -row["count"])[:_MOST_PHONES], key=lambda row: row["weight"])
    with canvas(11, 3) as figure:
        errors = figure.subplots()
        errors.bar(range(len(rows)), [row["errors"] for row in rows], 0.66, color=ORANGE, alpha=0.4)
        phones = [short(row["phone"], 10) for row in rows]
        errors.set_xticks(range(len(rows)), phones, rotation=90 * (sum(map(len, phones)) > 110))
        errors.set_ylabel("phone recogniser's errors %", color=ORANGE)
        errors.grid(visible=False, axis="x")
        errors.set(xmargin=0.01, ylim=(0, None))
        weights = errors.twinx()
        weights.plot([row["weight"] for row in rows], "o-", color=BLUE)
        weights.set_ylabel("weight", color=BLUE)
        weights.grid(visible=False)
        weights.spines.right.set_visible(True)
        caption = f"The {len(rows)} commonest of {len(every)} phones. " if len(rows) < len(every) else ""
        caption += "" if correlation is None else f"Weight and errors have a correlation of {correlation:.2f}."
        return Picture(record.name.removesuffix(".txt"), caption, svg(figure))
