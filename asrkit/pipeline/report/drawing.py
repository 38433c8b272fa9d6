"""The look of every figure, and figures as inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

INK, MUTED, FAINT, RULE = "#1c2430", "#667085", "#b8bfca", "#e4e7ec"
# Told apart under the common kinds of colour blindness.
COLOURS = ("#2563c9", "#e07b14", "#12917a", "#b5439b", "#3b3f7a", "#56b4e9", "#8a5a2b", "#c9a800")
BLUE, ORANGE = COLOURS[:2]

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": FAINT,
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "font.size": 8.5,
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "lines.linewidth": 1.5,
    "lines.markersize": 3.5,
    "svg.fonttype": "none",  # text stays text, which the browser shapes in its own fonts
    "svg.hashsalt": "asrkit",
    "text.color": INK,
    "text.parse_math": False,  # a word may hold dollar signs
    "xtick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.color": FAINT,
    "ytick.labelcolor": MUTED,
}


class Picture(NamedTuple):
    title: str
    caption: str
    svg: Markup


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, whatever the user's matplotlibrc says. Draw and save it inside the block."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        yield Figure((width, height))


def svg(figure: Figure) -> Markup:
    """Matplotlib escapes the text. Its groups' ids would repeat from figure to figure, and nothing refers to them."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawn = text.getvalue()
    return Markup(re.sub(r'<g id="[^"]*"', "<g", drawn[drawn.index("<svg") :]).replace("\n", " "))


def short(label: str, most: int = 36) -> str:
    """A label that leaves room for the plot."""
    return label if len(label) <= most else f"{label[: most // 2 - 1]}…{label[-(most // 2) :]}"
