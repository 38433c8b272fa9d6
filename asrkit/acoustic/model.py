"""A recogniser, whole, in one file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from asrkit.acoustic.density import Density, restore_density, store_density
from asrkit.base.errors import AsrkitError
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.formats.archive import Arrays, Header, damage_named, nested, part, read_archive, require, write_archive
from asrkit.frontend.batch import FeatureSource
from asrkit.frontend.settings import Frontend
from asrkit.graph.compile import Graph, compile_graph
from asrkit.graph.gaps import Gaps
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.topology import Topology
from asrkit.graph.tying import Tying
from asrkit.graph.words import WordGraph, transcripts

VERSION = 1
# The default weight suits a language model. On a loop of many words, it would make short ones too dear to say.
_MOST_LOOP_COST = 50.0
SceneSearchKind = Literal["multiplex", "exact"]


class Search(Settings):
    """The decoder's weights and beams, in natural-log units."""

    lm_weight: float = setting(15.0, "Scale of the language model's log probabilities.", ge=0, le=1e6)
    word_penalty: float = setting(-10.0, "Added for each word; below zero it favours fewer words.", ge=-1e6, le=1e6)
    beam: float = setting(250.0, "Paths this far below the best are dropped.", gt=0)
    max_active: int = setting(
        10_000, "About this many states stay alive in a frame at most; 0 for no limit.", ge=0, le=1e9
    )
    scene_search: SceneSearchKind = setting("multiplex", "For a model with scenes: one search, or one for each.")
    scene_beam: float = setting(100.0, "A scene is dropped once its best path is this far below the best.", gt=0)
    switch_cost: float = setting(math.inf, "What it costs to change the scene at the end of a word.", ge=0)

    def check(self) -> None:
        if self.scene_search == "exact" and self.switch_cost < math.inf:
            raise SettingError("switch_cost", "must be inf for the exact search, which keeps to one scene at a time")

    def stored(self) -> dict[str, Any]:
        """JSON has no infinity, so that is null."""
        return {key: None if value == math.inf else value for key, value in super().stored().items()}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        return super().restore({key: math.inf if value is None else value for key, value in stored.items()})


@dataclass(frozen=True)
class Model:
    """`tuned` holds the best search settings for each kind of word graph. `language` is what `decode` uses unless it is
    given another; without one, it loops over the lexicon. `history` has a record per pass of training. `gaps` makes
    it an asynchronous HMM.
    """

    frontend: Frontend
    lexicon: Lexicon
    topology: Topology
    tying: Tying
    density: Density
    occupancy: np.ndarray | None = None  # (states): frames in the last pass
    flat: bool = False  # as `init` left it
    tuned: Mapping[str, Search] = field(default_factory=dict)
    language: WordGraph | None = None
    history: Sequence[Mapping[str, Any]] = ()
    gaps: Gaps | None = None

    def search_for(self, words: WordGraph) -> Search:
        """What was tuned for this kind of graph, or else the defaults."""
        if words.kind in self.tuned:
            return self.tuned[words.kind]
        search = Search()
        cost = -search.word_penalty - search.lm_weight * float(words.log_probability.min(initial=0))
        excess = max(0, cost - _MOST_LOOP_COST) if words.kind == "loop" else 0
        return replace(search, word_penalty=search.word_penalty + excess)

    def compile(self, words: WordGraph, pauses: bool = True) -> Graph:
        return compile_graph(words, self.lexicon, self.topology, self.tying, pauses)

    def compile_transcripts(self, sentences: Sequence[Sequence[str]], pauses: bool = True) -> Graph:
        """A part for each sentence; equal ones share their nodes. The lexicon must be able to `find` every word."""
        # Spelling out gaps gives each part its own end, which all who shared its nodes would then have to reach.
        keys = range(len(sentences)) if self.gaps else list(map(tuple, sentences))
        distinct = dict(zip(keys, sentences, strict=True))
        words, number = transcripts(list(distinct.values())), {key: part for part, key in enumerate(distinct)}
        graph = self.compile(words.renamed([self.lexicon.find(word) or word for word in words.words]), pauses)
        parts = [number[key] for key in keys]
        return replace(graph, starts=graph.starts[parts], finals=graph.finals[parts])

    def silent_states(self) -> np.ndarray:
        """(states) bool: those that a silence unit uses."""
        silent = np.zeros(self.density.states, bool)
        for unit in self.topology.silence.units:
            silent[self.tying.leaves(self.topology.number[unit])] = True
        return silent

    def require_features(self, source: FeatureSource, place: Path) -> None:
        """Raise unless these are the features that the model was made for."""
        differences = self.frontend.differences(source.frontend)
        if not differences and source.dimension != self.density.dimension:
            differences = [f"a frame has {source.dimension} values, not {self.density.dimension}"]
        if differences:
            raise AsrkitError(
                f"these features are not the model's: {'; '.join(differences)}",
                place,
                cure="Featurize with the model's settings. To decode or align, the data directory of audio will do.",
            )

    def save(self, path: Path, fingerprint: str = "", **more: Any) -> None:
        """`more` goes into the header, and is no part of the model."""
        header, arrays = self.stored()
        write_archive(path, "model", VERSION, {"fingerprint": fingerprint, **header, **more}, arrays)

    def stored(self) -> tuple[Header, Arrays]:
        header: Header = {
            "frontend": self.frontend.stored(),
            "lexicon": self.lexicon.stored(),
            "flat": self.flat,
            "tuned": {kind: search.stored() for kind, search in self.tuned.items()},
            "history": list(self.history),
            **({"gaps": self.gaps.stored()} if self.gaps else {}),
        }
        arrays = {} if self.occupancy is None else {"occupancy": self.occupancy}
        parts = {
            "topology": self.topology.stored(),
            "tying": self.tying.stored(),
            "density": store_density(self.density),
        }
        if self.language:
            parts["language"] = self.language.stored()
        for name, (fields, values) in parts.items():
            header[name] = fields
            arrays.update(nested(name, values))
        return header, arrays

    @staticmethod
    def load(path: Path) -> "Model":
        header, arrays = read_archive(path, "model", VERSION)
        with damage_named(path, "model"):
            return Model.restore(header, arrays)

    @staticmethod
    def restore(header: Header, arrays: Arrays) -> "Model":
        """A model whose every index has been checked."""
        frontend, lexicon = Frontend.restore(header["frontend"]), Lexicon.restore(header["lexicon"])
        topology = Topology.restore(header["topology"], part("topology", arrays))
        density = restore_density(header["density"], part("density", arrays))
        tying = Tying.restore(header["tying"], part("tying", arrays), topology.sizes, density.states)
        language = WordGraph.restore(header["language"], part("language", arrays)) if "language" in header else None
        occupancy = arrays.get("occupancy")
        require(set(lexicon.units) <= set(topology.units), "the lexicon uses units that the model lacks")
        require(language is None or set(language.words) <= set(lexicon.entries), "a word has no pronunciation")
        require(language is None or language.starts.shape == (1,), "the language has no single start")
        require(occupancy is None or (np.isfinite(occupancy) & (occupancy >= 0)).all(), "an occupancy is not a count")
        require(frontend.dimension in (None, density.dimension), "the front end does not fit the density")
        require(occupancy is None or occupancy.shape == (density.states,), "the occupancies do not fit the states")
        tuned = {kind: Search.restore(search) for kind, search in header["tuned"].items()}
        flat, history = bool(header["flat"]), tuple(header["history"])
        gaps = Gaps.restore(header["gaps"]) if "gaps" in header else None
        return Model(frontend, lexicon, topology, tying, density, occupancy, flat, tuned, language, history, gaps)
