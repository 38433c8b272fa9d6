"""Pictures: the HTML report of a work folder, and the plot of an utterance. They need the `plot` extra."""

from importlib.util import find_spec

from asrkit.base.errors import missing_extra

if not (find_spec("jinja2") and find_spec("matplotlib")):
    raise missing_extra("plot", "drawing a report or a plot")
