"""Scores as text for people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from asrkit.base.tables import table
from asrkit.evaluation.scoring import Scores

_COLUMNS = ("words", "substitutions", "deletions", "insertions")


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def bounds(interval: Sequence[float] | None) -> str:
    return f"{interval[0]:.2f} to {interval[1]:.2f}" if interval else "-"


def summary_lines(summary: Mapping[str, Any], confusions: int) -> Iterator[str]:
    """The overall rate first, then tables by speaker and tag, and the commonest confusions."""
    spread = f" (95% interval {bounds(summary['ci95'])}, resampling {summary['resampled']})" if summary["ci95"] else ""
    yield (
        "WER undefined: the references have no words"
        if summary["wer"] is None
        else f"WER {summary['wer']:.2f}%{spread}"
    )
    yield (
        "{words} words, {substitutions} substitutions, {deletions} deletions, {insertions} insertions; "
        "{wrong_utterances} of {utterances} utterances wrong"
    ).format(**summary)
    if other := summary.get("against"):
        yield (
            f"The other system: WER {percent(other['wer'])}%. This one differs by {percent(other['difference'])} "
            f"points (95% interval {bounds(other['ci95'])}); "
            f"paired test over {summary['resampled']}: p = {other['p_value']:.4f}"
        )
        yield f"Their words differ in {other['differing_utterances']} of {summary['utterances']} utterances."
    if crossed := summary.get("table"):
        *down, across = crossed["tags"]
        body = [[*row["values"], *(percent(cell and cell["wer"]) for cell in row["cells"])] for row in crossed["rows"]]
        yield from ("", f"WER % by {across}")
        yield from table([[*down, *crossed["columns"]], *body], left=len(down))
    for title, groups in [("speaker", summary["speakers"]), *summary["tags"].items()]:
        if groups:
            rows = [
                [name, *(counts[key] for key in _COLUMNS), percent(counts["wer"])] for name, counts in groups.items()
            ]
            yield ""
            yield from table([[title, "words", "sub", "del", "ins", "WER %"], *rows])
    if common := summary["confusions"][:confusions]:
        yield ""
        rows = [[row["ref"] or "(inserted)", row["hyp"] or "(deleted)", row["count"]] for row in common]
        yield from table([["said", "recognised", "times"], *rows], left=2)


def alignment_lines(scores: Scores) -> Iterator[str]:
    """Each utterance's reference over its hypothesis, with the errors marked."""
    for utterance, comparison in zip(scores.references, scores.comparisons, strict=True):
        pairs = comparison.pairs()
        rows = [
            ["REF:", *(reference or "***" for reference, _ in pairs)],
            ["HYP:", *(hypothesis or "***" for _, hypothesis in pairs)],
            ["", *comparison.operations.replace("C", " ")],
        ]
        yield from ("", utterance.id)
        yield from filter(None, table(rows, left=len(pairs) + 1))
