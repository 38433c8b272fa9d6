"""Grammars in the notation of HTK's HParse: definitions `$name = ... ;` and then one expression in parentheses."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.formats.word_network import WordNetwork, require_size

_NAME = r"(?:\\\S|[^\s\\{}\[\]<>()=;|/%$])(?:\\\S|[^\s\\{}\[\]<>()=;|/%])*"
_TOKEN = re.compile(rf"(?P<skip>\s+|/\*.*?\*/)|\$(?P<variable>{_NAME})|(?P<word>{_NAME})|<<|/\*|.", re.DOTALL)
_CLOSING = {"(": ")", "[": "]", "{": "}", "<": ">"}
_DEEPEST = 100
_REFUSED = {
    "<<": ("context-dependent loops, << >>, are not supported", "For a loop inside a loop, write < < with a space."),
    "%": ("external names, word%name, are not supported", "Give the word an [output] in the lexicon."),
    "/*": ("this comment is never closed", "End it with */"),
}


class _Token(NamedTuple):
    kind: str  # word, variable, end, or the mark itself
    text: str
    place: Place


class _Expression(NamedTuple):
    kind: str  # word, sequence, |, or an opening bracket
    parts: tuple["_Expression", ...]
    arcs: int  # once it is expanded
    token: _Token


def is_hparse(text: str) -> bool:
    """Whether it starts with a comment, a definition or a parenthesis."""
    return bool(re.match(rf"\s*(/\*|\(|\${_NAME}\s*(=|/\*))", text))


def parse_hparse(text: str, path: Path) -> WordNetwork:
    network = WordNetwork()
    waiting = [(_Parser(text, path).grammar(), 0, 1)]
    # No expression adds an arc into its source or out of its target, so alternatives can share both.
    while waiting:
        (kind, parts, _, token), source, target = waiting.pop()
        if kind in ("[", "{"):
            network.arcs.append((source, target, None, 0.0))
        if kind == "word":
            network.arcs.append((source, target, token.text, 0.0))
            network.places.setdefault(token.text, token.place)
        elif kind == "sequence":
            ends = pairwise([source, *(network.new_states() for _ in parts[1:]), target])
            waiting += [(part, *pair) for part, pair in zip(parts, ends, strict=True)][::-1]
        elif kind in ("{", "<"):
            head, tail = network.new_states(), network.new_states()
            network.arcs += [(source, head, None, 0.0), (tail, head, None, 0.0), (tail, target, None, 0.0)]
            waiting.append((parts[0], head, tail))
        else:
            waiting += [(part, source, target) for part in reversed(parts)]
    return network


def _tokens(text: str, path: Path) -> Iterator[_Token]:
    line, place = 1, Place(path, 1)
    for match in _TOKEN.finditer(text):
        if match.lastgroup == "skip":
            line += match[0].count("\n")
            continue
        place = Place(path, line)
        if match[0] in _REFUSED:
            raise AsrkitError(_REFUSED[match[0]][0], place, cure=_REFUSED[match[0]][1])
        yield _Token(match.lastgroup or match[0], re.sub(r"\\(.)", r"\1", match[0]), place)
    yield _Token("end", "", place)


class _Parser:
    def __init__(self, text: str, path: Path) -> None:
        self._tokens = _tokens(text, path)
        self._next = next(self._tokens)
        self._variables: dict[str, _Expression] = {}

    def grammar(self) -> _Expression:
        while self._next.kind == "variable":
            name = self._take()
            self._expect("=", f"'=' after {name.text}", "The main expression, which comes last, needs parentheses.")
            if name.text in self._variables:
                raise AsrkitError(f"{name.text} is already defined", name.place)
            self._variables[name.text] = self._alternatives(0)
            self._expect(";", f"';' to end the definition of {name.text}")
        if self._next.kind != "(":
            raise self._unexpected("a definition, or the main expression in parentheses")
        main = self._factor(0)
        if self._next.kind == ";":
            self._take()
        if self._next.kind != "end":
            raise self._unexpected("nothing after the main expression", "Put one pair of parentheses round all of it.")
        return main

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens, self._next)
        return token

    def _unexpected(self, wanted: str, cure: str = "") -> AsrkitError:
        found = "the end of the file" if self._next.kind == "end" else f"'{self._next.text}'"
        return AsrkitError(f"expected {wanted}, and found {found}", self._next.place, cure=cure)

    def _expect(self, kind: str, wanted: str, cure: str = "") -> None:
        if self._next.kind != kind:
            raise self._unexpected(wanted, cure)
        self._take()

    def _alternatives(self, depth: int) -> _Expression:
        parts = [self._sequence(depth)]
        while self._next.kind == "|":
            self._take()
            parts.append(self._sequence(depth))
        expression = _joined("|", parts)
        require_size(expression.arcs, self._next.place)
        return expression

    def _sequence(self, depth: int) -> _Expression:
        parts = [self._factor(depth)]
        while self._next.kind in ("word", "variable", *_CLOSING):
            parts.append(self._factor(depth))
        return _joined("sequence", parts)

    def _factor(self, depth: int) -> _Expression:
        if self._next.kind not in ("word", "variable", *_CLOSING):
            raise self._unexpected("a word, a variable or an opening bracket")
        token = self._take()
        if token.kind == "word":
            return _Expression("word", (), 1, token)
        if token.kind == "variable":
            if self._next.kind == "=":
                raise AsrkitError(f"expected ';' before the definition of {token.text}", token.place)
            if token.text not in self._variables:
                cure = suggest(token.text, self._variables)
                raise AsrkitError(f"{token.text} is not defined above this use of it", token.place, cure=cure)
            return self._variables[token.text]
        if depth >= _DEEPEST:
            raise AsrkitError(f"brackets are nested more than {_DEEPEST} deep", token.place)
        inner, closing = self._alternatives(depth + 1), _CLOSING[token.kind]
        self._expect(closing, f"'{closing}' to close the '{token.kind}' of line {token.place.line}")
        if token.kind == "(":
            return inner
        return _Expression(token.kind, (inner,), inner.arcs + {"[": 1, "<": 3, "{": 4}[token.kind], token)


def _joined(kind: str, parts: list[_Expression]) -> _Expression:
    return parts[0] if len(parts) == 1 else _Expression(kind, tuple(parts), sum(p.arcs for p in parts), parts[0].token)
