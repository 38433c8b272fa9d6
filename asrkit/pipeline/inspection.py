"""Descriptions of models, corpora and feature sets, as plain data for JSON and as text."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asrkit.acoustic.density import Density
from asrkit.acoustic.ensemble import Ensemble
from asrkit.acoustic.model import Model
from asrkit.acoustic.product import Product
from asrkit.acoustic.semicontinuous import SemicontinuousMixtures
from asrkit.base.errors import AsrkitError, listed
from asrkit.base.tables import table
from asrkit.corpus.data import Utterance, is_data_directory, read_corpus, subsets
from asrkit.corpus.recordings import Recording, duration, read_recordings
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures, has_features
from asrkit.graph.gaps import HIDDEN, Gaps

Description = dict[str, Any]
_SCENE_KEYS = ("scene_search", "scene_beam", "switch_cost")


def describe(path: Path) -> Description:
    """A file is a model. A folder is a data directory, or holds some."""
    if not path.exists():
        raise AsrkitError("there is no such model or data directory", path)
    if not path.is_dir():
        return describe_model(Model.load(path))
    inside, recordings = subsets(path), dict[Path, Recording]()
    description = {"type": "folder"} if inside and not is_data_directory(path) else _data(path, recordings)
    parts = {folder.relative_to(path).as_posix(): _data(folder, recordings) for folder in inside}
    keys = ("utterances", "speakers", "seconds", "words", "vocabulary")
    return {**description, "subsets": {name: {key: part[key] for key in keys} for name, part in parts.items()}}


def describe_model(model: Model) -> Description:
    density, topology, language = model.density, model.topology, model.language
    units = {}
    for index, name in enumerate(topology.units):
        states = model.tying.leaves(index)
        units[name] = {
            "states": int(topology.sizes[index]),
            "tied_states": len(states),
            "gaussians": _gaussians(density, states),
            "frames": None if model.occupancy is None else round(float(model.occupancy[states].sum())),
        }
    return {
        "type": "model",
        "trained": not model.flat,
        "frontend": model.frontend.stored(),
        "dimension": density.dimension,
        "words": len(model.lexicon.entries),
        "pronunciations": sum(map(len, model.lexicon.entries.values())),
        "context": model.tying.context,
        "silence": topology.silence.stored(),
        "density": density.kind,
        "tied_states": density.states,
        "gaussians": _gaussians(density, list(range(density.states))),
        "gaussians_per_state": _spread(density.sizes),
        "frames_per_state": None if model.occupancy is None else _spread(model.occupancy),
        "passes": len(model.history),
        "last_pass": dict(model.history[-1]) if model.history else None,
        "language": language and {"kind": language.kind, "words": len(language.words), "arcs": len(language.word)},
        "tuned": {
            kind: {key: value for key, value in search.stored().items() if density.scenes or key not in _SCENE_KEYS}
            for kind, search in model.tuned.items()
        },
        **({"scenes": list(density.scenes)} if density.scenes else {}),
        **({"gaps": _gaps(model.gaps)} if model.gaps else {}),
        "units": units,
    }


def _gaussians(density: Density, states: list[int]) -> int:
    """Those that these states use. A shared codebook counts once, and a product counts its first factor's."""
    if isinstance(density, Product):
        return _gaussians(density.factors[0], states)
    if isinstance(density, Ensemble):
        return sum(_gaussians(member, states) for member in density.members)
    return len(density.means) if isinstance(density, SemicontinuousMixtures) else int(density.sizes[states].sum())


def _gaps(gaps: Gaps) -> Description:
    description: Description = {"form": gaps.form}
    if gaps.prior:
        mean = float(gaps.lengths @ np.arange(1, gaps.longest + 1))
        description |= {"longest": gaps.longest, "mean_length": mean, "beam": gaps.beam}
    if gaps.form in HIDDEN:
        description["cost"] = gaps.cost
    return description | ({"max_delay": gaps.max_delay} if gaps.form == "general" else {})


def _data(folder: Path, recordings: dict[Path, Recording]) -> Description:
    """`recordings` remembers the headers that have been read, which subsets share."""
    seconds: list[float | None]
    if has_features(folder):
        stored = StoredFeatures(folder)
        utterances, frames = stored.utterances, [stored.entries[u.id].frames for u in stored.utterances]
        lengths = [count + stored.entries[u.id].dropped for u, count in zip(utterances, frames, strict=True)]
        seconds = [count * stored.frontend.frame_seconds or None for count in lengths]
        own = {"frontend": stored.frontend.stored(), "dimension": stored.dimension, "frames": sum(frames)}
    else:
        utterances = read_corpus(folder)
        recordings.update(read_recordings(u for u in utterances if u.audio not in recordings))
        seconds = [duration(utterance, recordings) for utterance in utterances]
        files = [recordings[path] for path in {u.audio for u in utterances} if path in recordings]
        own = {
            "recordings": len(files),
            "sample_rates": _tally([str(file.rate) for file in files]),
            "channels": _tally([str(file.channels) for file in files]),
        }
    return {"type": "features" if has_features(folder) else "corpus", **_contents(utterances, seconds), **own}


def _contents(utterances: Sequence[Utterance], seconds: Sequence[float | None]) -> Description:
    lengths = [length for length in seconds if length is not None]
    words = Counter(word for utterance in utterances for word in utterance.words or ())
    tags = defaultdict(list)
    for utterance in utterances:
        for tag, value in utterance.tags.items():
            tags[tag].append(value)
    return {
        "utterances": len(utterances),
        "unreadable": len(utterances) - len(lengths),
        "transcribed": sum(utterance.words is not None for utterance in utterances),
        "speakers": len({utterance.speaker for utterance in utterances if utterance.speaker}),
        "seconds": round(sum(lengths, 0.0), 2),
        "seconds_per_utterance": _spread(np.array(lengths)) if lengths else None,
        "words": words.total(),
        "vocabulary": len(words),
        "words_seen_once": sum(count == 1 for count in words.values()),
        "tags": {tag: _tally(tags[tag]) for tag in sorted(tags)},
    }


def _tally(values: Sequence[str]) -> dict[str, int]:
    return dict(Counter(sorted(values)).most_common())


def _spread(values: np.ndarray) -> dict[str, float]:
    measures = {"min": values.min(), "median": np.median(values), "max": values.max()}
    return {name: round(float(value), 2) for name, value in measures.items()}


def description_lines(description: Description) -> Iterator[str]:
    """A line for each fact, and then a table of the units or the subsets."""
    rows, tables = [], []
    for key, value in description.items():
        if value is None or value == {}:
            continue
        if key in ("units", "subsets"):
            columns = [name.replace("_", " ") for name in next(iter(value.values()))]
            cells = [[name, *map(shown, row.values())] for name, row in value.items()]
            tables += ["", *table([[key[:-1], *columns], *cells])]
        elif key == "scenes":
            rows += [[f"scene {number}", name] for number, name in enumerate(value, 1)]
        elif key in ("tags", "tuned"):
            rows += [[f"{key.removesuffix('s')} {name}", shown(inner)] for name, inner in value.items()]
        elif key == "frontend":
            defaults = Frontend().stored()
            changed = {name: inner for name, inner in value.items() if name == "kind" or inner != defaults[name]}
            rows.append(["front end", shown(changed)])
        else:
            rows.append([key.replace("_", " "), shown(value)])
    yield from table(rows, left=2)
    yield from tables


def shown(value: object) -> str:
    """A value from JSON, for people."""
    match value:
        case None:
            return "-"
        case bool():
            return "yes" if value else "no"
        case int():
            return f"{value:,}"
        case float():
            return f"{value:,.4f}".rstrip("0").rstrip(".")
        case Mapping():
            return listed((f"{key}: {shown(inner)}" for key, inner in value.items()), 12)
        case list() | tuple():
            return " ".join(map(shown, value)) or "-"
    return str(value)
