"""Reading what may be said from a file, for a given lexicon."""

import logging
from collections.abc import Iterable
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.formats.text import read_lines
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.words import WordGraph, phrase_list

log = logging.getLogger(__name__)


def unpronounced(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """The words of a language model that need a pronunciation and have none."""
    return [word for word in words if lexicon.find(word) is None and word.lower() != "<unk>"]


def read_language_model(path: Path, lexicon: Lexicon) -> WordGraph:
    """An ARPA model. Words that the lexicon lacks are reported and left out."""
    from asrkit.formats.arpa import read_arpa
    from asrkit.graph.ngram import ngram_graph

    graph = ngram_graph(read_arpa(path))
    names = [lexicon.find(word) for word in graph.words]
    if not any(names):
        raise AsrkitError(f"none of its words is in the model's lexicon: {listed(graph.words, 5)}", path)
    if unknown := unpronounced(graph.words, lexicon):
        log.warning("%s: %s not in the lexicon and left out: %s", path, counted(len(unknown), "word"), listed(unknown))
    return graph.renamed(names)


def read_grammar(path: Path, lexicon: Lexicon) -> WordGraph:
    """A list with a word or a phrase on each line, of which an utterance says exactly one."""
    phrases = [(place, line.split()) for place, line in read_lines(path)]
    if not phrases:
        raise AsrkitError("the word list is empty", path)
    for place, words in phrases:
        for word in words:
            if lexicon.find(word) is None:
                raise AsrkitError(f"the word '{word}' is not in the model's lexicon", place)
    return phrase_list([lexicon.find(word) or word for word in words] for _, words in phrases)
