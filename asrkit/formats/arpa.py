"""Back-off n-gram models in the ARPA format."""

import math
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place
from asrkit.base.problems import Report, stop
from asrkit.formats.text import parse_number, read_lines, write_lines

BEGIN, END, UNKNOWN = "<s>", "</s>", "<unk>"
Gram = tuple[str, ...]
MOST_NGRAMS = 20_000_000

_NEVER = -99.0  # the format's way to write log10(0)
_LN10 = math.log(10)
# Other names for the ends of a sentence: those of a text in capitals, and those of HTK's HLStats.
_OTHER_MARKS = (("<S>", "</S>"), ("!ENTER", "!EXIT"))
_DECLARED = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
_SECTION = re.compile(r"\\(\d{1,9})-grams:")


@dataclass(frozen=True)
class Ngrams:
    """Natural logs. `probabilities[n - 1]` holds the n-grams; a history without a back-off weight has weight 0."""

    probabilities: list[dict[Gram, float]]
    backoffs: dict[Gram, float]

    @property
    def order(self) -> int:
        return len(self.probabilities)

    @property
    def vocabulary(self) -> list[str]:
        return [word for (word,) in self.probabilities[0] if word not in (BEGIN, END)]

    def log_probability(self, history: Gram, word: str) -> float:
        """log P(word | history), backing off as far as needed; -inf for a word that the model lacks."""
        history, penalty = history[max(0, len(history) - self.order + 1) :], 0.0
        while (found := self.probabilities[len(history)].get((*history, word))) is None:
            if not history:
                return -math.inf
            history, penalty = history[1:], penalty + self.backoffs.get(history, 0.0)
        return penalty + found


def is_arpa(path: Path) -> bool:
    return any(line == "\\data\\" for _, line in read_lines(path))


def read_arpa(path: Path, report: Report = stop) -> Ngrams:
    """Plain or gzipped. Whatever precedes the line `\\data\\` is a comment."""
    lines = read_lines(path)
    if not any(line == "\\data\\" for _, line in lines):
        raise AsrkitError(
            "this is not an ARPA language model: it has no line \\data\\", path, cure="`asrkit lm` makes one from text."
        )
    declared: dict[int, tuple[int, Place]] = {}
    model, refused = Ngrams([], {}), set()
    for place, line in lines:
        if line == "\\end\\":
            break
        if line[0] == "\\" and (section := _SECTION.fullmatch(line)):
            if int(section[1]) != model.order + 1:
                raise AsrkitError(f"expected the {model.order + 1}-grams here", place)
            model.probabilities.append({})
        elif model.order:
            try:
                _add_entry(model, line.split(), place)
            except AsrkitError as error:
                report(error)
                refused.add(model.order)
        elif count := _DECLARED.match(line):
            declared[int(count[1])] = int(count[2]), place
            if sum(size for size, _ in declared.values()) > MOST_NGRAMS:
                cure = "Prune it, or estimate one with a lower --order or higher --min-counts."
                raise AsrkitError(f"the language model has more than {MOST_NGRAMS:,} n-grams", place, cure=cure)
        else:
            report(AsrkitError("expected `ngram N=COUNT` or `\\1-grams:`", place))
    else:
        report(AsrkitError("the language model is cut off: it has no line \\end\\", path))
    for order, (size, place) in declared.items():
        found = len(model.probabilities[order - 1]) if 1 <= order <= model.order else 0
        if found != size and order not in refused:
            report(AsrkitError(f"{size:,} {order}-grams are declared, but the file holds {found:,}", place))
    if not model.order or not model.vocabulary:
        raise AsrkitError("the language model holds no words", path)
    return _with_usual_marks(model)


def _add_entry(model: Ngrams, fields: list[str], place: Place) -> None:
    order = model.order
    if len(fields) not in (order + 1, order + 2):
        raise AsrkitError(f"expected a log probability, a {order}-gram and perhaps a back-off weight", place)
    gram = tuple(map(sys.intern, fields[1 : order + 1]))
    probability = _log_value(fields[0], "the log probability", place)
    if probability > 1e-3:
        raise AsrkitError(f"the log probability {fields[0]} is above zero", place)
    if model.probabilities[-1].setdefault(gram, probability) != probability:
        raise AsrkitError(f"'{' '.join(gram)}' already has another probability", place)
    if len(fields) == order + 2:
        model.backoffs[gram] = _log_value(fields[-1], "the back-off weight", place)


def _log_value(text: str, what: str, place: Place) -> float:
    value = _NEVER if text.lower() == "-inf" else parse_number(text.replace(",", "."), what, place)
    if value > -_NEVER:
        raise AsrkitError(f"{what} {text} is too large to be a logarithm", place)
    return value * _LN10 if value > _NEVER else -math.inf


def _with_usual_marks(model: Ngrams) -> Ngrams:
    words = model.probabilities[0]
    marks = next((pair for pair in ((BEGIN, END), *_OTHER_MARKS) if any((mark,) in words for mark in pair)), None)
    if marks is None or marks == (BEGIN, END):
        return model
    names = {marks[0]: BEGIN, marks[1]: END}

    def renamed(grams: dict[Gram, float]) -> dict[Gram, float]:
        return {tuple(names.get(word, word) for word in gram): value for gram, value in grams.items()}

    return Ngrams([renamed(grams) for grams in model.probabilities], renamed(model.backoffs))


def arpa_lines(model: Ngrams) -> Iterator[str]:
    yield "\\data\\"
    yield from (f"ngram {order}={len(grams)}" for order, grams in enumerate(model.probabilities, 1))
    for order, grams in enumerate(model.probabilities, 1):
        yield from ("", f"\\{order}-grams:")
        backoffs = model.backoffs if order < model.order else {}
        for gram, probability in sorted(grams.items()):
            line = f"{max(probability / _LN10, _NEVER):.6f}\t{' '.join(gram)}"
            backoff = backoffs.get(gram)
            yield line if backoff is None else f"{line}\t{max(backoff / _LN10, _NEVER):.6f}"
    yield from ("", "\\end\\")


def write_arpa(path: Path, model: Ngrams) -> None:
    """Gzipped if the name ends in .gz."""
    if path.suffix != ".gz":
        write_lines(path, arpa_lines(model))
        return
    import gzip
    import io

    # With no name and no time in the header, the same model gives the same bytes.
    with path.open("wb") as file, io.TextIOWrapper(gzip.GzipFile("", "wb", 4, file, 0), "utf-8", newline="\n") as text:
        text.writelines(f"{line}\n" for line in arpa_lines(model))
