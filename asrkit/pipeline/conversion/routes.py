"""Which conversion a command means."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, listed
from asrkit.base.outputs import require_spared
from asrkit.corpus.references import transcript_format
from asrkit.formats.text import read_lines
from asrkit.pipeline.conversion.feature_export import convert_features
from asrkit.pipeline.conversion.feature_import import FEATURE_KINDS
from asrkit.pipeline.conversion.model_export import export_model
from asrkit.pipeline.conversion.model_import import import_model
from asrkit.pipeline.conversion.request import Request
from asrkit.pipeline.conversion.sources import FEATURE_SUFFIXES, Source, identified
from asrkit.pipeline.conversion.texts import convert_frontend, convert_lexicon, convert_transcripts


class Route(NamedTuple):
    """The kinds of the first source and of any further ones, the formats that they can become, and the options."""

    run: Callable[[Request], None]
    first: Sequence[str]
    further: Sequence[str]
    formats: Sequence[str]
    options: Sequence[str] = ()


_WORDS = ("mlf", "lines", "data", "features", "kaldi data")
_WITH_WORDS = (*FEATURE_KINDS, "mlf", "lines")
ROUTES = (
    Route(import_model, ["mmf"], ["mmf", "lines"], ["npz"], ["--lexicon", "--frontend"]),
    Route(export_model, ["model"], [], ["mmf"]),
    Route(convert_features, FEATURE_KINDS, _WITH_WORDS, ["data", "npy"], ["--frontend"]),
    Route(convert_features, FEATURE_KINDS, _WITH_WORDS, ["htk", "scp", "ark"], ["--frontend", "--compress"]),
    Route(convert_transcripts, _WORDS, _WORDS, ["text", "trn", "ctm", "mlf"]),
    Route(convert_lexicon, ["lines", "model"], [], ["dict", "lex"]),
    Route(convert_frontend, ["config"], ["config"], ["yaml", "cfg"]),
    Route(convert_frontend, ["yaml", "model", "features"], [], ["yaml", "cfg"]),
)
FORMATS = tuple(dict.fromkeys(name for route in ROUTES for name in route.formats))
# By suffix or, for a file that has none, by name.
_IMPLIED = {
    **{f".{name}": name for name in FORMATS},
    **dict.fromkeys(FEATURE_SUFFIXES, "htk"),
    **dict.fromkeys((".dic", ".dct", "dict"), "dict"),
    **dict.fromkeys((".conf", ".config", "config"), "cfg"),
    ".yml": "yaml",
    "text": "text",
}
_STREAMED = ("mmf", "text", "trn", "ctm", "mlf", "dict", "lex", "yaml", "cfg")


def convert(
    paths: Sequence[Path],
    dest: Path,
    to: str | None = None,
    lexicon: Path | None = None,
    frontends: Sequence[Path] = (),
    compress: bool = False,
) -> None:
    sources = [identified(path) for path in paths]
    to = to or _format_of(dest, sources[0])
    if sources[0].kind == "lines" and to in ("data", "npy", "htk", "scp", "ark"):
        sources[0] = Source(sources[0].path, "script")
    routes = [route for route in ROUTES if sources[0].kind in route.first]
    if not (route := next((route for route in routes if to in route.formats), None)):
        choices = listed((name for route in routes for name in route.formats), len(FORMATS))
        problem = f"which cannot become '{to}'" if to else f"and the name '{dest}' does not say what it is to become"
        raise AsrkitError(f"this is {sources[0]}, {problem}", paths[0], cure=f"Use a suffix, or --to, from: {choices}.")
    for source in sources[1:]:
        if source.kind not in route.further:
            raise AsrkitError(f"this is {source}, which cannot be converted together with {sources[0]}", source.path)
    for option, value in {"--lexicon": lexicon, "--frontend": frontends, "--compress": compress}.items():
        if value and option not in route.options:
            raise AsrkitError(f"{option} has no part in converting {sources[0]} to '{to}'", cure="Leave it out.")
    if str(dest) == "-" and to not in _STREAMED:
        raise AsrkitError(f"'{to}' cannot go to standard output", cure="Name a file or a folder.")
    request = Request(sources, dest, to, lexicon, frontends, compress)
    _keep_inputs(request, [*paths, *filter(None, [lexicon]), *frontends])
    route.run(request)


def _format_of(dest: Path, source: Source) -> str:
    """A folder takes the other side's form: asrkit's for what comes in, and HTK's for what goes out."""
    if not dest.is_dir() and (implied := _IMPLIED.get(dest.suffix.lower() or dest.name)):
        return implied
    if dest.suffix.lower() == ".txt" and not dest.is_dir():
        return "lex" if source.kind == "model" or _is_dictionary(source) else "text"
    if (dest.suffix and not dest.is_dir()) or str(dest) == "-":
        return ""
    if source.kind == "lines":
        return "data" if "." in next(read_lines(source.path))[1].split()[0] else ""
    return {"model": "mmf", "features": "htk"}.get(source.kind, "data" if source.kind in FEATURE_KINDS else "")


def _is_dictionary(source: Source) -> bool:
    """Its lines look like `id word word`, but those would need no conversion."""
    return source.kind == "lines" and source.path.name != "text" and transcript_format(source.path) == "text"


def _keep_inputs(request: Request, inputs: Sequence[Path]) -> None:
    dest = request.dest
    if len(request.sources) > 1 and dest.is_file() and dest.suffix == request.sources[-1].path.suffix:
        raise AsrkitError(
            "the last name is the output, and this looks like one more input",
            dest,
            cure="Add an output, or remove this file.",
        )
    homes = [dest, dest.with_name(f"{dest.stem}-htk")] if request.to == "scp" else [dest]
    for home in homes:
        require_spared(inputs, home)
