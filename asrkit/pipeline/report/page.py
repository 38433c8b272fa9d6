"""The report as one page, with no scripts and nothing to fetch."""

from pathlib import Path

import jinja2

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.base.outputs import new_file
from asrkit.base.version import __version__
from asrkit.evaluation.printing import bounds, percent
from asrkit.pipeline.inspection import describe_model, shown
from asrkit.pipeline.report import gaps, mistakes, phone_weights, results, scenes, stages, training
from asrkit.pipeline.report.folder import Folder
from asrkit.pipeline.work import FINAL

_MARK = b'<meta name="generator" content="asrkit'


def write_report(work: Path, out: Path | None) -> Path:
    """Returns where the page is. Unless `out` is given, it replaces only an earlier report."""
    folder = Folder(work)
    if out is None:
        out = work / "report.html"
        if out.is_file() and _MARK not in out.read_bytes():
            raise AsrkitError("asrkit did not write this file, and will not replace it", out, cure="Give --out a name.")
    with new_file(out) as temporary:
        temporary.write_text(_page(folder), encoding="utf-8", errors="replace")
    return out


def _page(folder: Folder) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=percent, bounds=bounds, counted=counted, listed=listed, shown=shown)
    final = None
    if FINAL in folder.models:
        with folder.reading(FINAL, "model") as path:
            final = describe_model(Model.load(path))
    return environment.get_template("page.html").render(
        version=__version__,
        name=folder.path.resolve().name,
        folder=folder,
        final=final,
        tables=list(results.tables(folder)),
        conditions=list(results.conditions(folder)),
        trees=scenes.scene_trees(folder),
        weight_maps=list(scenes.weight_maps(folder)),
        phone_weights=list(phone_weights.phone_weights(folder)),
        gaps=list(gaps.found_gaps(folder)),
        likelihood=training.likelihood_curves(folder),
        mce=training.mce_curves(folder),
        mistakes=list(mistakes.mistakes(folder)),
        lines=list(stages.stage_lines(folder)),
    )
