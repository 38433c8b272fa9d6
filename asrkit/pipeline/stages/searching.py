"""What the stages that search a word graph share: the choice of what may be said, and of the beams."""

import math
from dataclasses import fields, replace
from pathlib import Path

from asrkit.acoustic.model import Model, SceneSearchKind, Search
from asrkit.base.settings import SettingError, setting
from asrkit.graph.language import read_grammar, read_language_model
from asrkit.graph.words import WordGraph, phrase_list, word_loop
from asrkit.pipeline.stage import OverUtterances


class Searching(OverUtterances):
    lm: Path | None = setting(None, "An ARPA language model. By default, the one tuned into the model, or a word loop.")
    grammar: Path | None = setting(
        None, "An SLF network, an HParse grammar, or a list with a word or phrase on each line."
    )
    loop: bool = setting(False, "Any string of the lexicon's words.")
    isolated: bool = setting(False, "Exactly one of the lexicon's words.")
    beam: float | None = setting(None, "Paths this far below the best are dropped; inf for an exact search.", gt=0)
    max_active: int | None = setting(None, "Most states alive in a frame; 0 for no limit.", ge=0, le=1e9)
    scene_beam: float | None = setting(None, "A scene this far below the best is dropped; inf for none.", gt=0)

    def check(self) -> None:
        chosen = [key for key in ("lm", "grammar", "loop", "isolated") if getattr(self, key)]
        if len(chosen) > 1:
            raise SettingError(chosen[1], f"cannot be combined with '{chosen[0]}'")

    def word_graph(self, model: Model) -> WordGraph:
        if self.lm:
            return read_language_model(self.lm, model.lexicon)
        if self.grammar:
            return read_grammar(self.grammar, model.lexicon)
        if model.language and not (self.loop or self.isolated):
            return model.language
        words = [word for word in model.lexicon.entries if word not in ("<s>", "</s>")]
        if self.isolated:
            return phrase_list([word] for word in words if model.lexicon.outputs.get(word) != "")
        return word_loop(words)

    def search(self, model: Model, words: WordGraph) -> Search:
        """What was tuned for this kind of graph, under any settings that were given."""
        given = {field.name: getattr(self, field.name, None) for field in fields(Search)}
        for key in ("scene_search", "scene_beam", "switch_cost"):
            if given[key] is not None and not model.density.scenes:
                raise SettingError(key, "needs a model that has scenes", cure="`asrkit cluster scenes` makes one.")
        if self.beam == math.inf and model.density.scenes:
            given["scene_beam"] = self.scene_beam or math.inf
        reweighted = given["lm_weight"] is not None and words.kind not in model.tuned
        return replace(
            Search() if reweighted else model.search_for(words), **{k: v for k, v in given.items() if v is not None}
        )


class Recognition(Searching):
    """A search for the one best path, which has more ways to treat scenes than a list of paths has."""

    scene_search: SceneSearchKind | None = setting(
        None, "If the model has scenes: one search for them all, which is the default, or one for each."
    )
    switch_cost: float | None = setting(
        None, "Let the scene change at the end of a word, at this cost; inf for never. No scene is then dropped.", ge=0
    )
