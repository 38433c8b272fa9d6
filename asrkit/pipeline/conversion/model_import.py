"""An HTK model set, with its list, dictionary and config, as one model."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from asrkit.acoustic.gmm import GaussianMixtures
from asrkit.acoustic.model import Model
from asrkit.base.arrays import starts_of
from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.base.outputs import new_file
from asrkit.formats.htk_lists import read_model_list
from asrkit.formats.mmf import FLOOR, Hmm, ModelSet, State, read_mmf
from asrkit.frontend.settings import Frontend
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.topology import Silence, Topology, matrix_problem
from asrkit.graph.tying import Tying
from asrkit.pipeline.conversion.frontends import Analysis, completed, htk_kind, read_analysis
from asrkit.pipeline.conversion.lexicons import read_htk_lexicon
from asrkit.pipeline.conversion.request import Request
from asrkit.pipeline.conversion.triphones import Triphone, TriphoneSet, split_name

log = logging.getLogger(__name__)

# In the order in which they are preferred for the edges of an utterance.
SILENCES = ("sil", "silence", "<sil>", "pau", "h#", "sp")
_SHARED = {"m": "Gaussians (~m)", "u": "means (~u)", "v": "variances (~v)"}


def import_model(request: Request) -> None:
    folder = request.source if request.source.is_dir() else None

    def inside(*names: str) -> list[Path]:
        found = [folder / name for name in names if folder and (folder / name).is_file()]
        if found:
            log.info("reading %s", listed(found))
        return found

    models = read_mmf(_definition_files(request.paths("mmf")))
    hmms = _logical(models, request.paths("lines") or inside("hmmlist"))
    analysis = read_analysis(request.frontends or inside("hcopy.cfg", "hvite.cfg"))
    model = model_of(models, hmms, request.lexicon or next(iter(inside("dict")), None), analysis)
    with new_file(request.dest) as temporary:
        model.save(temporary)
    sizes = {"word": len(model.lexicon.entries), "unit": len(model.topology.units), "state": model.density.states}
    context = {"none": "", "word": ", word-internal triphones", "cross": ", cross-word triphones"}[model.tying.context]
    log.info(", ".join(counted(number, noun) for noun, number in sizes.items()) + context)


def _definition_files(paths: Sequence[Path]) -> list[Path]:
    """As named, except that a lone hmmdefs brings the macros beside it."""
    files = [path / "hmmdefs" if path.is_dir() else path for path in paths]
    if len(files) == 1 and files[0].name == "hmmdefs" and (macros := files[0].with_name("macros")).is_file():
        log.info("reading %s", macros)
        return [macros, *files]
    return files


def _logical(models: ModelSet, lists: Sequence[Path]) -> Mapping[str, Hmm]:
    if not lists:
        return models.hmms
    names = {name: entry for path in lists for name, entry in read_model_list(path).items()}
    for physical, place in names.values():
        if physical not in models.hmms:
            raise AsrkitError(f"the model '{physical}' is not defined", place, cure="Is this the list of these models?")
    if unused := sorted(models.hmms.keys() - {physical for physical, _ in names.values()}):
        log.warning("%s not in the list and left out: %s", counted(len(unused), "model"), listed(unused))
    return {name: models.hmms[physical] for name, (physical, _) in names.items()}


def model_of(models: ModelSet, hmms: Mapping[str, Hmm], dictionary: Path | None, analysis: Analysis) -> Model:
    """`hmms` are those of the set that are to be used, by their logical names."""
    states = {state: None for hmm in hmms.values() for state in hmm.states}
    number = {state: index for index, state in enumerate(states)}
    names = {name: split_name(name) for name in hmms}
    known = {*hmms, *(unit for _, unit, _ in names.values())}
    silences = [unit for usual in SILENCES for unit in sorted(hmms) if unit.casefold() == usual]
    lexicon, places = read_htk_lexicon(dictionary, known) if dictionary else _own_words(hmms, silences)

    # A dictionary that spells out its triphones leaves nothing to expand.
    literal = any(split_name(unit)[1] != unit for unit in lexicon.units) or not analysis.network.get(
        "ALLOWCXTEXP", True
    )
    if literal or all(unit == name for name, (_, unit, _) in names.items()):
        if dictionary:
            lexicon, places = read_htk_lexicon(dictionary, hmms) if known - set(hmms) else (lexicon, places)
        names, units = {name: ("", name, "") for name in hmms}, sorted(hmms)
        tied = np.array([number[state] for unit in units for state in hmms[unit].states])
        tying = Tying.without_context(np.array([len(hmms[unit].states) for unit in units]), tied)
        topology = _topology(hmms, names, _silence(lexicon, silences))
    else:
        topology = _topology(hmms, names, _silence(lexicon, silences))
        tied_states = {names[name]: tuple(number[state] for state in hmm.states) for name, hmm in hmms.items()}
        triphones = TriphoneSet(tied_states, analysis.network, silences)
        triphones.check(lexicon, places)
        tying = triphones.tying()
    density = _density(list(states), models)
    flat = density.states > 1 and bool((density.means == density.means[0]).all())
    return Model(_frontend(models, analysis), lexicon, topology, tying, density, flat=flat)


def _own_words(hmms: Mapping[str, Hmm], silences: Sequence[str]) -> tuple[Lexicon, dict[str, Place]]:
    for name, hmm in hmms.items():
        if all(split_name(name)):
            raise AsrkitError(
                f"'{name}' is a triphone, so the set needs a dictionary", hmm.place, cure="Add --lexicon."
            )
    log.warning("with no --lexicon, each HMM is a word of its own")
    words = [name for name in hmms if name not in silences] or list(hmms)
    return Lexicon.of((name, Pronunciation((name,))) for name in words), {}


def _silence(lexicon: Lexicon, silences: Sequence[str]) -> Silence:
    """A dictionary that has silences says where they fall between words. Otherwise they may fall around any word."""
    if not silences or set(silences) & set(lexicon.units):
        return Silence(edge=silences[0] if silences else None, between=())
    log.info("the words have no silences of their own, so %s may fall around them", " or ".join(silences))
    return Silence(edge=silences[0], between=tuple(silences))


def _topology(hmms: Mapping[str, Hmm], names: Mapping[str, Triphone], silence: Silence) -> Topology:
    first: dict[str, str] = {}
    for name, hmm in hmms.items():
        unit = names[name][1]
        other = hmms[first.setdefault(unit, name)]
        if hmm.transitions is not other.transitions and not np.array_equal(hmm.transitions, other.transitions):
            raise AsrkitError(
                f"'{name}' and '{first[unit]}' have different transitions, and asrkit has one matrix for each phone",
                hmm.place,
                cure=f"Tie them with HHEd: TI T_{unit} {{(*-{unit}+*,{unit}+*,*-{unit},{unit}).transP}}",
            )
    units = sorted(first)
    matrices: dict[int, np.ndarray] = {}
    for unit in units:
        hmm = hmms[first[unit]]
        if problem := matrix_problem(hmm.transitions):
            raise AsrkitError(f"the transition matrix of '{first[unit]}' {problem}", hmm.place)
        matrices[id(hmm.transitions)] = hmm.transitions
    index = {key: place for place, key in enumerate(matrices)}
    matrix = np.array([index[id(hmms[first[unit]].transitions)] for unit in units])
    return Topology(tuple(units), matrix, tuple(matrices.values()), silence)


def _density(states: Sequence[State], models: ModelSet) -> GaussianMixtures:
    weights, means, variances = (np.concatenate([getattr(s, key) for s in states]) for key in State.__annotations__)
    if models.shared:
        shared = " and ".join(_SHARED[letter] for letter in sorted(models.shared))
        log.warning("shared %s are copied to each user: the scores are the same, but training will part them", shared)
    floor = models.floor
    if floor is None:
        log.info("there is no %s: training will floor each variance at 1%% of their average", FLOOR)
        floor = np.minimum(0.01 * variances.mean(axis=0), variances.min(axis=0))
    return GaussianMixtures(starts_of([len(state.weights) for state in states]), weights, means, variances, floor)


def _frontend(models: ModelSet, analysis: Analysis) -> Frontend:
    frontend, kind = analysis.frontend, models.kind
    if frontend.kind == "external":
        log.info("with no front end, the model takes converted features but not audio; --frontend gives it one")
        return frontend
    if kind and kind.base not in ("USER", "ANON"):
        if (full := completed(frontend, kind)) is None:
            raise AsrkitError(
                f"this front end makes {htk_kind(frontend)}, and the models are for {kind}", analysis.place
            )
        if full != frontend:
            log.info("the front end makes %s, and is extended to the models' %s", htk_kind(frontend), kind)
        frontend = full
    if frontend.dimension != models.dimension:
        raise AsrkitError(
            f"this front end makes frames of {frontend.dimension} values, and the models take {models.dimension}",
            analysis.place,
        )
    if frontend.sample_rate is None:
        log.info("the front end has no sample rate (SOURCERATE), so audio must come at the rate of the training data")
    return frontend
