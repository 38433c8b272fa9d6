"""Back-off n-gram models in the ARPA format."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place
from asrkit.formats.text import parse_number, read_lines, write_lines

BEGIN, END = "<s>", "</s>"
Gram = tuple[str, ...]

_NEVER = -99.0  # the format's way to write log10(0)
_LN10 = math.log(10)
_DECLARED = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)")
_SECTION = re.compile(r"\\(\d+)-grams:")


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


def read_arpa(path: Path) -> Ngrams:
    """Plain or gzipped. Whatever precedes the line `\\data\\` is a comment."""
    lines = read_lines(path)
    if not any(line == "\\data\\" for _, line in lines):
        raise AsrkitError("this is not an ARPA language model: it has no line \\data\\", path)
    declared: dict[int, tuple[int, Place]] = {}
    model = Ngrams([], {})
    for place, line in lines:
        if line == "\\end\\":
            break
        if line[0] == "\\" and (section := _SECTION.fullmatch(line)):
            if int(section[1]) != model.order + 1:
                raise AsrkitError(f"expected the {model.order + 1}-grams here", place)
            model.probabilities.append({})
        elif model.order:
            _add_entry(model, line.split(), place)
        elif count := _DECLARED.match(line):
            declared[int(count[1])] = int(count[2]), place
        else:
            raise AsrkitError("expected `ngram N=COUNT` or `\\1-grams:`", place)
    else:
        raise AsrkitError("the language model is cut off: it has no line \\end\\", path)
    for order, (size, place) in declared.items():
        found = len(model.probabilities[order - 1]) if 1 <= order <= model.order else 0
        if found != size:
            raise AsrkitError(f"{size:,} {order}-grams are declared, but the file holds {found:,}", place)
    if not model.order or not model.vocabulary:
        raise AsrkitError("the language model holds no words", path)
    return model


def _add_entry(model: Ngrams, fields: list[str], place: Place) -> None:
    order = model.order
    if len(fields) not in (order + 1, order + 2):
        raise AsrkitError(f"expected a log probability, a {order}-gram and perhaps a back-off weight", place)
    gram = tuple(fields[1 : order + 1])
    probability = _log_value(fields[0], "the log probability", place)
    if probability > 1e-3:
        raise AsrkitError(f"the log probability {fields[0]} is above zero", place)
    if model.probabilities[-1].setdefault(gram, probability) != probability:
        raise AsrkitError(f"'{' '.join(gram)}' already has another probability", place)
    if len(fields) == order + 2:
        model.backoffs[gram] = _log_value(fields[-1], "the back-off weight", place)


def _log_value(text: str, what: str, place: Place) -> float:
    value = _NEVER if text.lower() == "-inf" else parse_number(text.replace(",", "."), what, place)
    return value * _LN10 if value > _NEVER else -math.inf


def write_arpa(path: Path, model: Ngrams) -> None:
    """Gzipped if the name ends in .gz."""
    lines = ["\\data\\", *(f"ngram {n}={len(grams)}" for n, grams in enumerate(model.probabilities, 1))]
    for order, grams in enumerate(model.probabilities, 1):
        lines += ["", f"\\{order}-grams:"]
        for gram in sorted(grams):
            backoff = f"\t{max(model.backoffs[gram] / _LN10, _NEVER):.6f}" if gram in model.backoffs else ""
            lines.append(f"{max(grams[gram] / _LN10, _NEVER):.6f}\t{' '.join(gram)}{backoff}")
    lines += ["", "\\end\\"]
    if path.suffix == ".gz":
        import gzip

        path.write_bytes(gzip.compress("".join(f"{line}\n" for line in lines).encode(), 6, mtime=0))
    else:
        write_lines(path, lines)
