"""The results as Markdown."""

from collections.abc import Iterator, Sequence

from alone import Figure
from contest import Outcome


def _table(header: Sequence[str], alignment: str, rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """`alignment` has l or r for each column. A short row is filled up, and a table with no rows is left out."""
    if rows:
        yield ""
        yield f"| {' | '.join(header)} |"
        yield f"|{'|'.join('---' if side == 'l' else '--:' for side in alignment)}|"
    for row in rows:
        yield f"| {' | '.join(map(str, [*row, *[''] * (len(header) - len(row))]))} |"


def beside_peers(outcomes: Sequence[Outcome]) -> Iterator[str]:
    rows: list[Sequence[object]] = []
    for title, (ours, *_), peers in outcomes:
        seconds, _, megabytes = ours.usage
        rows.append([title, "asrkit", f"{ours.minutes:.3g}", f"{seconds:.2f}", "", f"{megabytes:.0f}", ours.verdict])
        for name, peer in peers.items():
            if peer is None:
                rows.append(["", name, "", "absent"])
                continue
            ratio = peer.usage.seconds / seconds
            times = f"{peer.usage.seconds:.2f}", f"{ratio:.1f}" if ratio >= 1 else f"{ratio:.2f}"
            rows.append(["", name, f"{peer.minutes:.3g}", *times, f"{peer.usage.megabytes:.0f}", peer.verdict])
    return _table(["work", "program", "minutes run", "CPU s", "times asrkit's", "MB", "output"], "llrrrrl", rows)


def vector_paths(outcomes: Sequence[Outcome]) -> Iterator[str]:
    rows = [
        [
            title,
            *(f"{path.usage.seconds:.2f}" for path in paths),
            next((f"{path.name}: {path.verdict}" for path in paths if not path.verdict.agreed), "agree"),
        ]
        for title, paths, _ in outcomes
        if len(paths) > 1
    ]
    names = [f"{path.name}, CPU s" for outcome in outcomes[:1] for path in outcome.paths]
    return _table(["work", *names, "outputs"], f"l{'r' * len(names)}l", rows)


def other_figures(figures: Sequence[Figure]) -> Iterator[str]:
    rows = [[title, figure, f"{peak:.0f}" if peak else "", verdict] for title, figure, peak, verdict in figures]
    return _table(["work", "figure", "MB", "output"], "llrl", rows)
