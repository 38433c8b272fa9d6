"""A phone recogniser from a word recogniser. Phone transcripts come from canonical pronunciations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from asrkit.acoustic.model import Model, Search
from asrkit.base.failures import Failures
from asrkit.corpus.data import Utterance
from asrkit.graph.lexicon import Lexicon, Pronunciation
from asrkit.graph.ngram import ngram_graph
from asrkit.training.ngrams import Estimation, estimate

# Until it is tuned. A phone brings less evidence than a word, so its language model weighs less.
_SEARCH = Search(lm_weight=6, word_penalty=0, beam=100)


def pronounceable(lexicon: Lexicon, utterances: Sequence[Utterance], failures: Failures) -> list[Utterance]:
    """Those whose words are all in the lexicon. The others are reported."""
    failures.total, kept = len(utterances), []
    for utterance in utterances:
        if unknown := lexicon.unknown_words([utterance]):
            failures.report(utterance.id, f"the word '{next(iter(unknown))}' is not in the model's lexicon")
        else:
            kept.append(utterance)
    failures.check()
    return kept


def canonical_phones(model: Model, words: Iterable[str]) -> tuple[str, ...]:
    """Each word's likeliest pronunciation, or the first of equals, without any silence."""
    lexicon, silences = model.lexicon, model.topology.silence.units
    variants = (max(lexicon.entries[lexicon.find(word) or word], key=lambda v: v.log_probability) for word in words)
    return tuple(unit for variant in variants for unit in variant.units if unit not in silences)


def recognises_phones(model: Model) -> bool:
    """Whether each of its words is one unit, and it holds a language model over them."""
    variants = (variant for entry in model.lexicon.entries.values() for variant in entry)
    return model.language is not None and all(len(variant.units) == 1 for variant in variants)


def phone_recogniser(model: Model, utterances: Sequence[Utterance], order: int = 2) -> Model:
    """The same HMMs, with the units as their words and an n-gram of the utterances' canonical phones."""
    model.lexicon.require_words(utterances)
    units = [unit for unit in model.lexicon.units if unit not in model.topology.silence.units]
    lexicon = Lexicon.of((unit, Pronunciation((unit,))) for unit in units)
    sentences = (canonical_phones(model, u.words) for u in utterances if u.words)
    # Kneser-Ney's discounts are estimated from rare events, of which a phone set has too few.
    phones = ngram_graph(estimate(sentences, Estimation(order=order, smoothing="witten-bell"), units))
    # Every phone is now a word, so neighbours within a word would be none at all.
    tying = replace(model.tying, context="cross") if model.tying.context == "word" else model.tying
    return replace(model, lexicon=lexicon, tying=tying, language=phones, tuned={phones.kind: _SEARCH})
