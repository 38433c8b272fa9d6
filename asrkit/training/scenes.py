"""From a trained model and tagged data to a synchronous HMM."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.acoustic.parts import Located, located, mixtures_in
from asrkit.acoustic.switching import Mixtures
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.base.arrays import ints
from asrkit.base.errors import AsrkitError, counted, listed, suggest
from asrkit.base.failures import Failures
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.clustering.scene_tree import FOUND, Conditions, branches, grow_tree, tie_substates
from asrkit.corpus.data import Utterance
from asrkit.frontend.known_gaps import TAG as GAPS
from asrkit.frontend.store import StoredFeatures
from asrkit.search.alignment import transcribed, transcript_graph
from asrkit.training.accumulate import Sums, accumulate
from asrkit.training.schedule import Schedule

log = logging.getLogger(__name__)

MOST_CONDITIONS = 1000


class SceneSettings(Settings):
    """With neither `scenes` nor `threshold`, every combination of tag values is a scene."""

    tags: tuple[str, ...] = setting(
        (), "The tags to ask about, and `speaker` if wanted. By default all, or none with --conditions."
    )
    scenes: int | None = setting(None, "Stop at this many scenes.", ge=1)
    threshold: float = setting(0.0, "Stop when no split gains this much log likelihood.", ge=0)
    tie_threshold: float = setting(0.0, "In each state, tie sibling scenes if that loses less log likelihood.", ge=0)
    min_occupancy: float = setting(0.0, "In each state, tie every scene that has fewer frames to another.", ge=0)
    weight_prior: float = setting(
        10.0, "Smooth a scene's weights towards the state's, as if by this many frames; `train` does too.", ge=0, le=1e9
    )
    passes: int = setting(1, "Passes that re-estimate each condition's weights, before the tree is grown.", ge=1)


def with_scenes(
    model: Model,
    source: StoredFeatures,
    found: Mapping[str, str] | None,
    settings: SceneSettings,
    jobs: Jobs,
    failures: Failures,
) -> tuple[Model, SynchronousMixtures]:
    """The model with a scene for each leaf of the tree, in place of any that it had; and the part that has them.

    `found` has each utterance's condition, if conditions were found without tags.
    """
    old = located(model.density, SynchronousMixtures)
    place = mixtures_in(old.replaced(old.density.pool) if old else model.density, "scenes")
    pool = place.density
    if pool.sizes.max() == 1:
        log.warning("scenes differ only in their mixture weights, so with one Gaussian per state they are all alike")
    conditions = _counted(model, place, source, found, settings, jobs, failures)
    if (settings.scenes or 0) > len(conditions.values):
        log.warning("the tags give only %s, and so no more scenes", counted(len(conditions.values), "condition"))

    tree = grow_tree(conditions, settings.scenes, settings.threshold)
    counts = np.stack([conditions.counts[leaf.members].sum(axis=0) for leaf in tree.leaves()])
    substates = None
    if settings.tie_threshold or settings.min_occupancy:
        substates = tie_substates(tree, counts, conditions.first, settings.tie_threshold, settings.min_occupancy)
    names = [conditions.name(leaf.members) for leaf in tree.leaves()]
    density = SynchronousMixtures.of(pool, names, settings.weight_prior, substates)
    density = replace(density.reweighted(counts, Schedule().min_occupancy), tree=branches(tree, conditions))
    return replace(model, density=place.replaced(density)), density


def _counted(
    model: Model,
    place: Located[Mixtures],
    source: StoredFeatures,
    found: Mapping[str, str] | None,
    settings: SceneSettings,
    jobs: Jobs,
    failures: Failures,
) -> Conditions:
    """Each condition's counts, from a model in which it is a scene that its utterances are known to be in."""
    tags, values = _values(source, settings.tags, found)
    number = {condition: index for index, condition in enumerate(sorted(set(values.values())))}
    if len(number) > MOST_CONDITIONS:
        raise SettingError(
            "tags", f"give {len(number):,} conditions, and the limit is {MOST_CONDITIONS:,}", cure="Name fewer tags."
        )
    density = SynchronousMixtures.of(place.density, list(map(" ".join, number)), settings.weight_prior)
    schedule, failures.total = Schedule(), len(source.utterances)

    def one(chunk: Sequence[Utterance]) -> Sums:
        batch, graph = transcribed(source.load(chunk)), transcript_graph(model, chunk)
        known = ints([number[values[utterance.id]] if utterance.id in values else 0 for utterance in chunk])
        return accumulate(replace(model, density=place.replaced(density)), graph, batch, schedule.beams, scenes=known)

    for _ in range(settings.passes):
        total = Sums.total(ordered_map(one, source.chunks(), jobs, "counting"))
        failures.report_each(total.problems)
        failures.check()
        counts = place.statistics(total.statistics)["counts"]
        density = density.reweighted(counts, schedule.min_occupancy)
    return Conditions(tags, list(number), counts, density.mixtures.first)


def _values(
    source: StoredFeatures, tags: tuple[str, ...], found: Mapping[str, str] | None
) -> tuple[tuple[str, ...], dict[str, tuple[str, ...]]]:
    """The tags to ask about, and each utterance's value of each."""
    labels = {u.id: {**({"speaker": u.speaker} if u.speaker else {}), **u.tags} for u in source.utterances}
    if found is not None:
        tags = tuple(dict.fromkeys((FOUND, *tags)))
        labels = {name: {**known, FOUND: found[name]} for name, known in labels.items() if name in found}
    tags = tags or tuple(sorted({tag for utterance in source.utterances for tag in utterance.tags} - {GAPS}))
    if not tags:
        raise AsrkitError(
            "the data have no tags to make scenes from",
            source.folder,
            cure="Find conditions with `asrkit cluster conditions --data DIR --out FILE`, and give --conditions FILE. "
            "Or give --tags speaker, or add files such as utt2noise or spk2gender, with lines of `id value`.",
        )
    for tag in tags:
        lacking = [name for name, known in labels.items() if tag not in known]
        if len(lacking) == len(labels):
            cure = suggest(tag, {name for known in labels.values() for name in known})
            raise AsrkitError(f"no utterance has the tag '{tag}'", source.folder, cure=cure)
        if lacking:
            raise AsrkitError(
                f"the tag '{tag}' is missing from {counted(len(lacking), 'utterance')}: {listed(lacking, 5)}",
                source.folder,
                cure="Give them a value, such as `unknown`, or leave that tag out of --tags.",
            )
    return tags, {name: tuple(known[tag] for tag in tags) for name, known in labels.items()}
