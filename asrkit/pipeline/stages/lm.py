import json
import logging
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from asrkit.base.errors import counted, listed
from asrkit.base.settings import SettingError, setting
from asrkit.corpus.sentences import read_sentences
from asrkit.evaluation.perplexity import Perplexity, perplexity
from asrkit.formats.arpa import Ngrams, arpa_lines, read_arpa, write_arpa
from asrkit.graph.language import unpronounced
from asrkit.graph.lexicon import Lexicon, read_lexicon
from asrkit.pipeline.stage import Context, Printing
from asrkit.training.ngrams import Estimation, estimate

log = logging.getLogger(__name__)


class LanguageModel(Printing, Estimation):
    """Estimate an n-gram language model, or measure its perplexity.

    A new model is written in the ARPA format, gzipped if --out ends in .gz. With --test, the perplexity is printed in
    its place or, if the model goes to --out, logged.

    Example: asrkit lm --data data/train --order 2 --out bigram.arpa

    Example: asrkit lm --lm bigram.arpa --test data/dev
    """

    reads = dict.fromkeys(("data", "test"), "labels")

    data: tuple[Path, ...] = setting((), "A data directory whose transcripts to learn from. May be repeated.")
    text: tuple[Path, ...] = setting((), "A text to learn from, with a sentence on each line. May be repeated.")
    lexicon: Path | None = setting(None, "A lexicon whose words join the vocabulary, even if no text has them.")
    lm: Path | None = setting(None, "An ARPA model to measure, in place of a new one.")
    test: tuple[Path, ...] = setting((), "A text or data directory on which to measure perplexity and OOV rate.")
    json: bool = setting(False, "Give the perplexity as JSON.")

    @property
    def suffix(self) -> str:
        return ".arpa" if not self.lm else ".json" if self.json else ".txt"

    def check(self) -> None:
        super().check()
        if self.lm:
            for key in ("data", "text", "lexicon", *Estimation().stored()):
                if getattr(self, key) != getattr(LanguageModel, key):
                    raise SettingError(key, "is for a new model, and cannot be combined with 'lm'")
        elif not (self.data or self.text):
            raise SettingError("data", "or 'text' must be given to make a model, or 'lm' to measure one")
        if (self.lm or self.json) and not self.test:
            raise SettingError("test", "is missing", cure="It names the text on which to measure the perplexity.")

    def lines(self, context: Context) -> Iterable[str]:
        model = read_arpa(self.lm) if self.lm else self._estimate()
        return self._shown(self._measure(model, context)) if self.test else arpa_lines(model)

    def run(self, out: Path, context: Context) -> None:
        if self.lm:
            super().run(out, context)
            return
        model = self._estimate()
        if self.test:
            log.info("\n".join(self._shown(self._measure(model, context))))
        write_arpa(out, model)

    def _estimate(self) -> Ngrams:
        lexicon = read_lexicon(self.lexicon) if self.lexicon else Lexicon({})
        sentences = chain(read_sentences(self.data, keyed=True), read_sentences(self.text))
        # Words that print nothing, such as HTK's !ENTER, stand for silence, which needs no language model.
        spoken = [word for word in lexicon.entries if lexicon.outputs.get(word) != ""]
        model = estimate(sentences, Estimation.within(self), spoken, lexicon.find)
        if self.lexicon and (unknown := unpronounced(model.vocabulary, lexicon)):
            size = counted(len(unknown), "word")
            log.warning("%s lacks %s of the text, which cannot be recognised: %s", self.lexicon, size, listed(unknown))
        sizes = [counted(len(grams), f"{order}-gram") for order, grams in enumerate(model.probabilities[1:], 2)]
        log.info(", ".join([counted(len(model.vocabulary), "word"), *sizes]))
        return model

    def _measure(self, model: Ngrams, context: Context) -> Perplexity:
        result = perplexity(model, read_sentences(self.test))
        context.notes["perplexity"] = result.summary()
        return result

    def _shown(self, result: Perplexity) -> Iterable[str]:
        return [json.dumps(result.summary())] if self.json else result.lines()


STAGE = LanguageModel
