"""A model as the files that HVite needs."""

import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.base.outputs import new_folder
from asrkit.formats.htk_config import config_line
from asrkit.formats.htk_lists import dictionary_lines
from asrkit.formats.htk_strings import escape
from asrkit.formats.mmf import Hmm, ModelSet, State, mmf_lines
from asrkit.formats.text import write_lines
from asrkit.pipeline.conversion.frontends import beyond_htk, config_lines, htk_kind
from asrkit.pipeline.conversion.lexicons import ENTER, EXIT, htk_entries
from asrkit.pipeline.conversion.request import Request
from asrkit.pipeline.conversion.triphones import States, listed_models

log = logging.getLogger(__name__)


def export_model(request: Request) -> None:
    """A folder with hmmdefs, hmmlist, dict and so on, or NAME.mmf with NAME.hmmlist, NAME.dict and so on."""
    model, source = Model.load(request.source), request.source
    models, physical = model_set(model, source)
    files = {
        "hmmlist": [escape(name) + f" {escape(same)}" * (same != name) for name, same in physical.items()],
        "dict": list(dictionary_lines(htk_entries(model.lexicon, source, model.topology))),
        "loop.slf": list(_loop_lines(model)),
        "hvite.cfg": [config_line("TARGETKIND", models.kind), *_network_lines(model)],
    }
    if not (problem := beyond_htk(model.frontend)):
        files["hcopy.cfg"] = config_lines(model.frontend, source)
    else:
        log.warning(
            "HCopy cannot compute `%s`, so the models are of the kind USER: convert their features too", problem
        )
    if model.language:
        log.warning("the language model that was tuned into this model is not exported")
    if model.gaps:
        log.warning("HTK has no asynchronous HMMs, so what this model assumes about gaps is not exported")
    for kind, search in model.tuned.items():
        log.info("tuned for a %s: HVite -s %g -p %g", kind, search.lm_weight, search.word_penalty)
    if str(request.dest) == "-" or not request.to_folder:
        request.write(mmf_lines(models), {f".{name}": lines for name, lines in files.items()})
        return
    with new_folder(request.dest) as folder:
        write_lines(folder / "hmmdefs", mmf_lines(models))
        for name, lines in files.items():
            write_lines(folder / name, lines)


def model_set(model: Model, place: Path) -> tuple[ModelSet, dict[str, str]]:
    """The physical models, and which of them each logical name stands for."""
    density, topology = model.density, model.topology
    if type(density) is not GaussianMixtures:
        raise AsrkitError(f"HTK has no densities of the kind '{density.kind}'", place)
    spans = [slice(*bounds) for bounds in zip(density.first, density.first[1:], strict=False)]
    states = [State(density.weights[span], density.means[span], density.variances[span]) for span in spans]
    models = ModelSet({}, htk_kind(model.frontend), density.dimension, density.floor)
    first: dict[tuple[int, States], str] = {}
    physical = {}
    for name, unit, tied in listed_models(topology, model.tying, place):
        physical[name] = first.setdefault((unit, tied), name)
        if physical[name] == name:
            models.hmms[name] = Hmm(tuple(states[state] for state in tied), topology.matrices[topology.matrix[unit]])
    return models, physical


def _network_lines(model: Model) -> list[str]:
    if model.tying.context == "none" or (model.tying.roots < 0).all():
        return []
    switches = {"FORCECXTEXP": True, "ALLOWXWRDEXP": model.tying.context == "cross"}
    if any(model.tying.transparent[model.topology.number[unit]] for unit in model.lexicon.units):
        switches["CFWORDBOUNDARY"] = False
    return [config_line(key, value) for key, value in switches.items()]


def _loop_lines(model: Model) -> Iterator[str]:
    """A network for any string of the words, with the weights of asrkit's own loop."""
    silence, entries = model.topology.silence, model.lexicon.entries
    marks = [mark for mark in (ENTER, EXIT) if silence.edge or mark in entries]
    words = [word for word in entries if word not in (ENTER, EXIT, "<s>", "</s>")]
    nodes = [
        "!NULL",
        *(mark if mark in marks else "!NULL" for mark in (ENTER, EXIT)),
        "!NULL",
        "!NULL",
        "!NULL",
        *words,
    ]
    start, enter, leave, end, before, after = range(6)
    arcs: list[Sequence[float]] = [(start, enter, 0), (enter, before, 0), (after, before, 0)]
    arcs += [(after, leave, 0), (leave, end, 0)]
    if silence.edge and not silence.required:
        arcs += [(start, before, 0), (after, end, 0)]
    for node in range(6, len(nodes)):
        arcs += [(before, node, -math.log(len(words))), (node, after, 0)]
    yield f"VERSION=1.0\nN={len(nodes)} L={len(arcs)}"
    yield from (f"I={index} W={escape(word)}" for index, word in enumerate(nodes))
    yield from (
        f"J={index} S={source} E={target} l={weight:.6f}" for index, (source, target, weight) in enumerate(arcs)
    )
