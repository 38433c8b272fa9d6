"""How well a language model predicts a text."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.formats.arpa import BEGIN, END, UNKNOWN, Gram, Ngrams
from asrkit.graph.lexicon import Spellings


@dataclass
class Perplexity:
    """`scored` counts the words and the ends of sentences that are in `log_probability`, a natural log."""

    sentences: int = 0
    words: int = 0
    scored: int = 0
    impossible: int = 0
    log_probability: float = 0.0
    unknown: Counter[str] = field(default_factory=Counter)

    def summary(self) -> dict[str, Any]:
        return {
            "perplexity": math.exp(min(-self.log_probability / self.scored, 700)),
            "log10_probability": self.log_probability / math.log(10),
            "sentences": self.sentences,
            "words": self.words,
            "oov": self.unknown.total(),
            "oov_rate": 100 * self.unknown.total() / self.words,
            "zero_probability": self.impossible,
        }

    def lines(self) -> Iterator[str]:
        summary = self.summary()
        size = f"{counted(self.sentences, 'sentence')}, {counted(self.words, 'word')}"
        yield f"perplexity {summary['perplexity']:.2f}, OOV {summary['oov_rate']:.2f}% ({size}, {summary['oov']:,} OOV)"
        if self.unknown:
            yield f"out of vocabulary: {listed(f'{word} ({times})' for word, times in self.unknown.most_common())}"
        if self.impossible:
            yield f"left out for a probability of zero: {counted(self.impossible, 'word')}"


def perplexity(model: Ngrams, sentences: Iterable[Sequence[str]]) -> Perplexity:
    """A word that the model lacks is not scored, and stands in later histories as <unk>."""
    spellings, result = Spellings(model.vocabulary), Perplexity()
    unknown, closing = spellings.find(UNKNOWN) or UNKNOWN, [END] if (END,) in model.probabilities[0] else []
    for sentence in sentences:
        result.sentences += 1
        result.words += len(sentence)
        history: Gram = (BEGIN,)
        for word in (*sentence, *closing):
            if (name := END if word == END else spellings.find(word)) is None:
                result.unknown[word] += 1
            elif (value := model.log_probability(history, name)) == -math.inf:
                result.impossible += 1
            else:
                result.scored += 1
                result.log_probability += value
            history = (*history, name or unknown)[-model.order :]
    if result.unknown.total() == result.words or not result.scored:
        raise AsrkitError(f"the language model gives no word of the test text a probability: {listed(result.unknown)}")
    return result
