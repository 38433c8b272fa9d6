"""The conversions whose result is one text file: transcripts, lexicons and front ends."""

from collections.abc import Iterator, Mapping, Sequence

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.corpus.references import read_labelled
from asrkit.formats.htk_lists import dictionary_lines
from asrkit.formats.mlf import Label, Labelled, mlf_lines
from asrkit.frontend.store import StoredFeatures
from asrkit.graph.lexicon import read_lexicon
from asrkit.pipeline.conversion.frontends import config_lines, read_analysis, yaml_lines
from asrkit.pipeline.conversion.lexicons import htk_entries, lexicon_lines, read_htk_lexicon
from asrkit.pipeline.conversion.request import Request


def convert_transcripts(request: Request) -> None:
    utterances: Labelled = {}
    for path, _ in request.sources:
        for name, (labels, place) in read_labelled(path / "text" if path.is_dir() else path).items():
            if name in utterances:
                raise AsrkitError(f"utterance '{name}' is also at {utterances[name][1]}", place)
            if request.to == "ctm" and any(label.start is None or label.end is None for label in labels):
                raise AsrkitError(f"CTM needs times, and '{name}' has none", place, cure="`asrkit align` finds them.")
            if request.to == "mlf" and set(name) & set("/\\*?"):
                raise AsrkitError(f"the id '{name}' cannot name a label file", place)
            utterances[name] = labels, place
    labelled = {name: labels for name, (labels, _) in utterances.items()}
    request.write(mlf_lines(labelled) if request.to == "mlf" else _lines(labelled, request.to))


def _lines(utterances: Mapping[str, Sequence[Label]], to: str) -> Iterator[str]:
    for name, labels in utterances.items():
        if to == "ctm":
            for word, start, end, _ in labels:
                assert start is not None and end is not None
                yield f"{name} 1 {start:.3f} {end - start:.3f} {word}"
        else:
            words = [label.name for label in labels]
            yield " ".join([*words, f"({name})"] if to == "trn" else [name, *words])


def convert_lexicon(request: Request) -> None:
    """To HTK's dictionary, or from it. A model's dictionary has its silences spelt out."""
    model = Model.load(request.source) if request.sources[0].kind == "model" else None
    if request.to == "lex":
        request.write(lexicon_lines(model.lexicon if model else read_htk_lexicon(request.source)[0]))
    elif model:
        request.write(dictionary_lines(htk_entries(model.lexicon, request.source, model.topology)))
    else:
        request.write(dictionary_lines(htk_entries(read_lexicon(request.source), request.source)))


def convert_frontend(request: Request) -> None:
    if request.sources[0].kind == "model":
        frontend = Model.load(request.source).frontend
    elif request.sources[0].kind == "features":
        frontend = StoredFeatures(request.source).frontend
    else:
        frontend = read_analysis([source.path for source in request.sources]).frontend
    request.write(yaml_lines(frontend) if request.to == "yaml" else config_lines(frontend, request.source))
