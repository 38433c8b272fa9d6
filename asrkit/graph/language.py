"""Reading what may be said from a file, for a given lexicon."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.base.problems import Report, stop
from asrkit.formats.text import numbered_lines, read_text
from asrkit.graph.lexicon import Lexicon
from asrkit.graph.words import WordGraph, phrase_list

log = logging.getLogger(__name__)

# Grammars for HTK spell out silence, for which asrkit's graphs have arcs of their own.
_SILENCES = {"!null", "!enter", "!exit", "<s>", "</s>", "!sent_start", "!sent_end", "sent-start", "sent-end"}
_SILENCES |= {"sil", "sp", "!sil", "<sil>"}


def unpronounced(words: Iterable[str], lexicon: Lexicon) -> list[str]:
    """The words of a language model that need a pronunciation and have none."""
    return [word for word in words if lexicon.find(word) is None and word.lower() != "<unk>"]


def require_shared_words(words: Sequence[str], lexicon: Lexicon, path: Path) -> None:
    """Raise unless the lexicon can pronounce some word of a language model."""
    if not any(map(lexicon.find, words)):
        raise AsrkitError(f"none of its words is in the model's lexicon: {listed(words, 5)}", path)


def read_language_model(path: Path, lexicon: Lexicon) -> WordGraph:
    """An ARPA model. Words that the lexicon lacks are reported and left out."""
    from asrkit.formats.arpa import read_arpa
    from asrkit.graph.ngram import ngram_graph

    graph = ngram_graph(read_arpa(path))
    require_shared_words(graph.words, lexicon, path)
    if unknown := unpronounced(graph.words, lexicon):
        log.warning("%s: %s not in the lexicon and left out: %s", path, counted(len(unknown), "word"), listed(unknown))
    return graph.renamed([lexicon.find(word) for word in graph.words])


def read_grammar(path: Path, lexicon: Lexicon, report: Report = stop) -> WordGraph:
    """An HTK lattice, an HParse grammar, or a list with a word or a phrase on each line. The content tells which."""
    from asrkit.formats.hparse import is_hparse, parse_hparse
    from asrkit.formats.slf import is_slf, parse_slf
    from asrkit.graph.grammar import grammar_graph

    text = read_text(path)
    lines = list(numbered_lines(text, path))
    if not lines:
        raise AsrkitError("the word list is empty", path)
    if is_slf(lines):
        network = parse_slf(lines)
    elif is_hparse(text) and not all(map(lexicon.find, text.split())):
        network = parse_hparse(text, path)
    else:
        _refuse_other_formats(text, path)
        places = {word: place for place, line in reversed(lines) for word in line.split()}
        names = _names(places, lexicon, report)
        return phrase_list([name for word in line.split() if (name := names[word])] for _, line in lines)
    return grammar_graph(network, _names(network.places, lexicon, report), path)


def _refuse_other_formats(text: str, path: Path) -> None:
    cure = "A grammar is an HTK lattice (SLF), HParse text, or a list of phrases."
    for mark, name in (("#JSGF", "JSGF"), ("#ABNF", "SRGS"), ("<?xml", "XML"), ("<grammar", "SRGS")):
        if text.lstrip().startswith(mark):
            raise AsrkitError(f"{name} grammars are not supported", path, cure=cure)
    if "\\1-grams:" in text:
        raise AsrkitError("this is an ARPA language model, not a grammar", path, cure="Give it with --lm.")


def _names(places: Mapping[str, Place], lexicon: Lexicon, report: Report) -> dict[str, str | None]:
    """Each word's entry in the lexicon, or None for a silence that has no entry."""
    names = {word: lexicon.find(word) for word in sorted(places, key=lambda word: places[word].line or 0)}
    unknown = [word for word, name in names.items() if name is None and word.lower() not in _SILENCES]
    for word in unknown:
        cure = lexicon.hint(word) if word in unknown[:10] else ""
        if not cure and set(word) & set("|$()[]{}<>"):
            cure = "In HParse notation, the main expression needs parentheses round it."
        report(AsrkitError(f"the word '{word}' is not in the model's lexicon", places[word], cure=cure))
    return names | {word: word for word in unknown}


def read_vocabulary(path: Path) -> list[str]:
    """The words of an ARPA model, or else all the words of a text, such as a list with one on each line."""
    from asrkit.formats.arpa import BEGIN, END, UNKNOWN, is_arpa, read_arpa

    words = read_arpa(path).vocabulary if is_arpa(path) else read_text(path).split()
    if not words:
        raise AsrkitError("the word list is empty", path)
    return [word for word in dict.fromkeys(words) if word.lower() not in (BEGIN, END, UNKNOWN)]
