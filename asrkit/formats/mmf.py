"""HTK's text model definitions (Young et al., The HTK Book, chapter 7), for one stream of diagonal Gaussians."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.htk_features import Kind
from asrkit.formats.htk_strings import unescape
from asrkit.formats.mlf import quoted
from asrkit.formats.text import read_bytes, read_text

FLOOR = "varFloor1"
_TOKEN = re.compile(r"\s*(<[^<>\n]*>|~[A-Za-z]|[^\s<~]+|\S|\Z)")
_NAME = re.compile(r"""\s*(?:"((?:\\.|[^"\\\n])*)"|'((?:\\.|[^'\\\n])*)'|([^\s<~"']+))""")
_NUMBERS = re.compile(r"[^<~]*")
# In a binary file, a keyword is a colon and a small number.
_BINARY = re.compile(rb"\A\s*~[a-z][^\0]*?:[\0-\x08\x0b\x0c\x0e-\x1f]")
_REFUSED = {
    **dict.fromkeys(("<FULLC>", "<INVCOVAR>", "<LLTC>", "<LLTCOVAR>", "~i", "~c"), "full covariances"),
    **dict.fromkeys(("<XFORMC>", "<XFORM>", "~x"), "transformed covariances"),
    "<INVDIAGC>": "inverse variances",
    **dict.fromkeys(("<POISSOND>", "<GAMMAD>", "<GEND>", "<RELD>", "<DURATION>", "~d"), "duration models"),
    **dict.fromkeys(("<INPUTXFORM>", "<PARENTXFORM>", "<PROJSIZE>", "~j", "~a", "~f", "~g", "~y"), "transforms"),
    **dict.fromkeys(("~r", "~b"), "regression classes"),
    **dict.fromkeys(("<DPROB>", "<DISCRETE>"), "discrete densities"),
    "<TMIX>": "tied mixtures",
    "<MSDINFO>": "multi-space densities",
    "~w": "stream weights",
}


@dataclass(frozen=True, eq=False)
class State:
    """States that are tied are one object."""

    weights: np.ndarray  # (components)
    means: np.ndarray  # (components, dimension)
    variances: np.ndarray


class Hmm(NamedTuple):
    """Models that share their transitions have the same array."""

    states: tuple[State, ...]
    transitions: np.ndarray
    place: Place | None = None


@dataclass
class ModelSet:
    """`shared` holds the types of the macros that tie parts of a state: u for means, v for variances, m for both."""

    hmms: dict[str, Hmm] = field(default_factory=dict)
    kind: Kind | None = None
    dimension: int | None = None
    floor: np.ndarray | None = None
    shared: set[str] = field(default_factory=set)


def is_binary(head: bytes) -> bool:
    return bool(_BINARY.match(head[:4096]))


def read_mmf(paths: Sequence[Path]) -> ModelSet:
    """One set from several files, each of which may use the macros of those before it."""
    models, macros = ModelSet(), dict[tuple[str, str], Any]()
    for path in paths:
        if is_binary(read_bytes(path)):
            raise AsrkitError(
                "this is a binary model file, and asrkit reads only text ones",
                path,
                cure=f"Save it as text: HHEd -H {path} -w text.mmf /dev/null HMMLIST",
            )
        _Parser(path, models, macros).parse()
    if not models.hmms:
        raise AsrkitError("there is no HMM in this file", paths[-1], cure="Give the file with the ~h macros as well.")
    return models


class _Parser:
    def __init__(self, path: Path, models: ModelSet, macros: dict[tuple[str, str], Any]) -> None:
        self.path, self.models, self.macros = path, models, macros
        self.text, self.at, self.line, self.counted = read_text(path), 0, 1, 0

    def parse(self) -> None:
        parts: dict[str, Callable[[], Any]] = {
            "~s": self.state,
            "~m": self.gaussian,
            "~u": self.mean,
            "~v": self.variance,
            "~t": self.transitions,
        }
        while token := self.peek():
            if token == "<BEGINHMM>":
                self.hmm(self.path.name)
            elif self.accept("~o"):
                self.options()
            elif self.accept("~h"):
                self.hmm(self.name())
            elif self.take() in parts:
                name = self.name()
                if (token, name) in self.macros:
                    raise self.error(f'the macro {token} "{name}" is defined twice')
                self.macros[token, name] = parts[token]()
            else:
                raise self.unexpected(token, "a macro such as ~h")
        self.models.floor = self.macros.get(("~v", FLOOR))

    def options(self) -> None:
        while (token := self.peek()).startswith("<") and token not in ("<BEGINHMM>", "<NUMSTATES>", "<STATE>"):
            self.take()
            if token == "<STREAMINFO>":
                if (streams := self.count()) != 1:
                    raise self.error(f"the models have {streams} streams (<STREAMINFO>), and asrkit's have one")
                self.size()
            elif token == "<VECSIZE>":
                self.size()
            elif token == "<HMMSETID>":
                self.name()
            elif kind := Kind.parse(token[1:-1]):
                if kind.base == "DISCRETE":
                    raise self.unexpected("<DISCRETE>", "")
                if self.models.kind not in (None, kind):
                    raise self.error(f"the parameter kind is {kind} here, and {self.models.kind} before")
                self.models.kind = kind
            elif token not in ("<DIAGC>", "<NULLD>"):
                raise self.unexpected(token, "an option")

    def hmm(self, name: str) -> None:
        place = self.place()
        if name in self.models.hmms:
            raise self.error(f"the model '{name}' is already defined at {self.models.hmms[name].place}")
        self.expect("<BEGINHMM>")
        self.options()
        self.expect("<NUMSTATES>")
        size, states = self.count(), {}
        self.options()
        while self.accept("<STATE>"):
            if not 1 < (number := self.count()) < size or number in states:
                raise self.error(f"the model '{name}' must define each of its states 2 to {size - 1} once")
            states[number] = self.state()
        transitions = self.transitions()
        if size < 3 or len(states) != size - 2 or len(transitions) != size:
            found = f"{len(states)} emitting states and a matrix of size {len(transitions)}"
            raise AsrkitError(f"the model '{name}' has <NUMSTATES> {size}, but {found}", place)
        self.expect("<ENDHMM>")
        self.models.hmms[name] = Hmm(tuple(states[number] for number in sorted(states)), transitions, place)

    def state(self) -> State:
        if self.peek() == "~s":
            return self.reference()
        most = self.count() if self.accept("<NUMMIXES>") else 1
        if self.accept("<SWEIGHTS>") and self.numbers(self.count()).tolist() != [1]:
            raise self.error("stream weights (<SWEIGHTS>) cannot be represented")
        if self.accept("<STREAM>") and self.count() != 1:
            raise self.error("several streams (<STREAM>) cannot be represented")
        components = {} if self.peek() == "<MIXTURE>" else {1: (1.0, *self.gaussian())}
        while self.accept("<MIXTURE>"):
            number, weight = self.count(), self.number()
            if number > most or number in components or weight < 0:
                raise self.error(f"expected a new component from 1 to {most}, with a weight of 0 or more")
            components[number] = (weight, *self.gaussian())
        # HTK leaves out the components that training has emptied, or gives them no weight.
        live = [components[number] for number in sorted(components) if components[number][0] > 0]
        if not live:
            raise self.error("no component of this state has any weight")
        return State(*map(np.array, zip(*live, strict=True)))

    def gaussian(self) -> tuple[np.ndarray, np.ndarray]:
        if self.peek() == "~m":
            return self.reference()
        if self.accept("<RCLASS>"):
            self.number()
        mean, variance = self.mean(), self.variance()
        if self.accept("<GCONST>"):
            self.number()
        return mean, variance

    def mean(self) -> np.ndarray:
        if self.peek() == "~u":
            return self.reference()
        self.expect("<MEAN>")
        return self.numbers(self.size())

    def variance(self) -> np.ndarray:
        if self.peek() == "~v":
            return self.reference()
        self.expect("<VARIANCE>")
        if (variance := self.numbers(self.size())).min() <= 0:
            raise self.error("a variance must be above zero")
        return variance

    def transitions(self) -> np.ndarray:
        if self.peek() == "~t":
            return self.reference()
        self.expect("<TRANSP>")
        size = self.count()
        return self.numbers(size * size).reshape(size, size)

    def reference(self) -> Any:
        key = self.take(), self.name()
        if key not in self.macros:
            raise self.error(
                f'the macro {key[0]} "{key[1]}" is not defined', "Give the file that defines it before this one."
            )
        if key[0][1] in "muv":
            self.models.shared.add(key[0][1])
        return self.macros[key]

    def size(self) -> int:
        size = self.count()
        if self.models.dimension not in (None, size):
            raise self.error(f"this vector has {size} values, and those before it {self.models.dimension}")
        self.models.dimension = size
        return size

    def count(self) -> int:
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", token := self.take()):
            raise self.unexpected(token, "a count")
        return int(token)

    def number(self) -> float:
        return float(self.floats([self.take()])[0])

    def numbers(self, count: int) -> np.ndarray:
        written = _NUMBERS.match(self.text, self.at)
        assert written
        if len(fields := written[0].split()) != count:
            raise self.error(f"expected {count} numbers after this, and found {len(fields)}")
        self.at += len(written[0].rstrip())
        return self.floats(fields)

    def floats(self, fields: list[str]) -> np.ndarray:
        try:
            values = np.array(fields, float)
        except ValueError as error:
            raise self.error(f"expected a number, not {str(error).rpartition(': ')[2]}") from None
        if not (np.abs(values) < 1e38).all():
            raise self.error("a value is infinite or not a number")
        return values

    def name(self) -> str:
        if not (match := _NAME.match(self.text, self.at)):
            raise self.unexpected(self.take(), "a name")
        self.at = match.end()
        return unescape(match[match.lastindex or 0])

    def scan(self) -> tuple[str, int]:
        match = _TOKEN.match(self.text, self.at)
        assert match
        return match[1].upper() if match[1].startswith("<") else match[1], match.end()

    def peek(self) -> str:
        return self.scan()[0]

    def take(self) -> str:
        token, self.at = self.scan()
        return token

    def accept(self, keyword: str) -> bool:
        token, end = self.scan()
        if token == keyword:
            self.at = end
        return token == keyword

    def expect(self, keyword: str) -> None:
        if (token := self.take()) != keyword:
            raise self.unexpected(token, keyword)

    def place(self) -> Place:
        self.line, self.counted = self.line + self.text.count("\n", self.counted, self.at), self.at
        return Place(self.path, self.line)

    def error(self, cause: str, cure: str = "") -> AsrkitError:
        return AsrkitError(cause, self.place(), cure=cure)

    def unexpected(self, token: str, wanted: str) -> AsrkitError:
        if token in _REFUSED:
            cure = "asrkit reads one stream of Gaussian mixtures with diagonal covariances."
            return self.error(f"{_REFUSED[token]} ({token}) cannot be represented", cure)
        return self.error(f"expected {wanted}, " + (f"not '{token[:40]}'" if token else "but the file ends here"))


def mmf_lines(models: ModelSet) -> Iterator[str]:
    """Every state and transition matrix becomes a macro, named after the first model that uses it."""
    yield f"~o\n<STREAMINFO> 1 {models.dimension}\n<VECSIZE> {models.dimension}<NULLD><{models.kind}><DIAGC>"
    if models.floor is not None:
        yield f'~v "{FLOOR}"\n<VARIANCE> {models.dimension}\n{_row(models.floor)}'
    macros: dict[int, str] = {}
    for name, hmm in models.hmms.items():
        if id(hmm.transitions) not in macros:
            macros[id(hmm.transitions)] = macro = f"~t {quoted(f'T_{name}')}"
            yield from (macro, f"<TRANSP> {len(hmm.transitions)}", *map(_row, hmm.transitions))
        for number, state in enumerate(hmm.states, 2):
            if id(state) not in macros:
                macros[id(state)] = macro = f"~s {quoted(f'S_{name}_{number}')}"
                yield from (macro, *_state_lines(state))
    for name, hmm in models.hmms.items():
        yield f"~h {quoted(name)}\n<BEGINHMM>\n<NUMSTATES> {len(hmm.states) + 2}"
        yield from (f"<STATE> {number}\n{macros[id(state)]}" for number, state in enumerate(hmm.states, 2))
        yield f"{macros[id(hmm.transitions)]}\n<ENDHMM>"


def _state_lines(state: State) -> Iterator[str]:
    if mixed := len(state.weights) > 1:
        yield f"<NUMMIXES> {len(state.weights)}"
    for number, (weight, mean, variance) in enumerate(zip(state.weights, state.means, state.variances, strict=True), 1):
        if mixed:
            yield f"<MIXTURE> {number} {weight:e}"
        yield f"<MEAN> {len(mean)}\n{_row(mean)}\n<VARIANCE> {len(mean)}\n{_row(variance)}"
        yield f"<GCONST> {np.log(2 * np.pi * variance).sum():e}"


def _row(values: np.ndarray) -> str:
    return " %e" * len(values) % tuple(values.tolist())
