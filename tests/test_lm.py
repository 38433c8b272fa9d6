import gzip
import json
import math
from collections import Counter
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrkit.base.errors import AsrkitError
from asrkit.evaluation.perplexity import perplexity
from asrkit.formats.arpa import BEGIN, END, arpa_lines, read_arpa, write_arpa
from asrkit.graph.ngram import ngram_graph
from asrkit.graph.words import NO_WORD
from asrkit.training.ngrams import Estimation, discounts, estimate

from helpers import asrkit, refusal, write

SMOOTHINGS = ["kneser-ney", "witten-bell"]
TEXTS = st.lists(st.lists(st.sampled_from("abcd"), max_size=6), min_size=1, max_size=12).filter(any)
FOUR = "call home\ncall the office\nring home\ncall home now\n"
TINY = r"""\data\
ngram 1=4
ngram 2=1
\1-grams:
-99 <s> -0.5
-0.5 </s>
-1 a
-2 b
\2-grams:
-0.25 <s> a
\end\
"""


def zipf_text(seed, sentences=600, words=400):
    random = np.random.default_rng(seed)
    return [[f"w{n % words}" for n in random.zipf(1.4, random.integers(1, 9))] for _ in range(sentences)]


def textbook(sentences, order, smoothing):
    """P(word | history) straight from the definitions, with no back-off weights."""
    padded = [(BEGIN, *sentence, END) for sentence in sentences]
    seen = Counter(s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1))
    del seen[BEGIN,]
    words = [gram[0] for gram in seen if len(gram) == 1]
    if smoothing == "kneser-ney":
        before = Counter(gram[1:] for gram in seen)
        seen = Counter({g: n if len(g) == order or g[0] == BEGIN else before[g] for g, n in seen.items()})

    @cache
    def discount(length, count):
        n = Counter(times for gram, times in seen.items() if len(gram) == length)
        return count and count - (count + 1) * n[1] / (n[1] + 2 * n[2]) * n[count + 1] / n[count]

    def probability(history, word):
        lower = probability(history[1:], word) if history else 1 / len(words)
        counts, own = [seen[*history, other] for other in words if seen[*history, other]], seen[*history, word]
        if not counts:
            return lower
        if smoothing == "witten-bell":
            return (own + len(counts) * lower) / (sum(counts) + len(counts))
        freed = sum(discount(len(history) + 1, min(count, 3)) for count in counts)
        return (own - discount(len(history) + 1, min(own, 3)) + freed * lower) / sum(counts)

    return probability


def sentence_score(model, words):
    padded = (BEGIN, *words, END)
    return sum(model.log_probability(padded[:end], padded[end]) for end in range(1, len(padded)))


@given(TEXTS, st.integers(1, 4), st.sampled_from(SMOOTHINGS), st.sampled_from([(), (1, 2), (2,), (1, 1, 3)]))
def test_every_history_has_a_distribution(text, order, smoothing, min_counts):
    model = estimate(text, Estimation(order=order, smoothing=smoothing, min_counts=min_counts[:order]), ["unseen"])
    for history in product([BEGIN, *model.vocabulary], repeat=order - 1):
        values = [math.exp(model.log_probability(history, word)) for word in (*model.vocabulary, END)]
        assert sum(values) == pytest.approx(1) and min(values) > 0


def test_kneser_ney_by_hand():
    model = estimate([["a", "b"], ["a", "b"], ["b"]], Estimation(order=2))
    # a follows one word, b two and </s> one. The discounts 0.5, 1 and 0.5 free half of the four counts.
    unigram = {"a": 0.5 / 4 + 0.5 / 3, "b": 1 / 4 + 0.5 / 3, END: 0.5 / 4 + 0.5 / 3}
    expected = {
        (BEGIN, "a"): 1 / 3 + 0.5 * unigram["a"],
        (BEGIN, "b"): 0.5 / 3 + 0.5 * unigram["b"],
        ("b", END): 1.5 / 3 + 0.5 * unigram[END],
        ("b", "a"): 0.5 * unigram["a"],
    }
    for (history, word), value in expected.items():
        assert math.exp(model.log_probability((history,), word)) == pytest.approx(value)


def test_witten_bell_by_hand():
    model = estimate([["a", "b"], ["a", "b"], ["b"]], Estimation(order=2, smoothing="witten-bell"))
    assert math.exp(model.log_probability((), "a")) == pytest.approx(3 / 11)
    assert math.exp(model.log_probability((BEGIN,), "a")) == pytest.approx((2 + 2 * 3 / 11) / 5)


def test_discounts_come_from_the_counts_of_counts_or_not_at_all():
    assert discounts(np.repeat([0, 1, 2, 3, 4, 9], [5, 8, 4, 2, 1, 3])) == pytest.approx((0.5, 1.25, 2))
    assert discounts(np.array([1, 1, 2, 3])) is None
    assert discounts(np.repeat([1, 2, 3, 4], [8, 1, 9, 1])) is None


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("order", [2, 3, 4])
def test_agrees_with_the_definitions(order, smoothing):
    text = zipf_text(0)
    model, probability = estimate(text, Estimation(order=order, smoothing=smoothing)), textbook(text, order, smoothing)
    known = set(model.vocabulary)
    for sentence in text[:10] + zipf_text(1, 10):
        padded = (BEGIN, *(word for word in sentence if word in known), END)
        for end in range(1, len(padded)):
            expected = probability(padded[:end][1 - order :], padded[end])
            assert math.exp(model.log_probability(padded[:end], padded[end])) == pytest.approx(expected)


def test_cut_offs():
    model = estimate([line.split() for line in FOUR.splitlines()], Estimation(min_counts=(2,)), ["ring"])
    assert model.vocabulary == ["<unk>", "call", "home", "ring"]
    assert set(model.probabilities[1]) == {(BEGIN, "call"), ("call", "home"), ("home", END), ("<unk>", END)}
    assert set(model.probabilities[2]) == {(BEGIN, "call", "home")}


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz"])
def test_arpa_round_trip(tmp_path, name):
    model = estimate([*zipf_text(0, 50), ["née", "語", "\\x"]], Estimation())
    write_arpa(tmp_path / name, model)
    again = read_arpa(tmp_path / name)
    for ours, theirs in zip(
        [*model.probabilities, model.backoffs], [*again.probabilities, again.backoffs], strict=True
    ):
        assert theirs == pytest.approx(ours, abs=2e-6)
    assert list(arpa_lines(again)) == list(arpa_lines(model))


@pytest.mark.parametrize("marks", [("<S>", "</S>"), ("!ENTER", "!EXIT")])
def test_other_sentence_marks(tmp_path, marks):
    other = write(tmp_path / "other", TINY.replace(BEGIN, marks[0]).replace(END, marks[1]))
    assert read_arpa(other) == read_arpa(write(tmp_path / "usual", TINY))


@given(st.lists(st.tuples(st.integers(0, len(TINY)), st.integers(0, 4), st.text("\\-.019e \nas<>=", max_size=3))))
def test_a_damaged_arpa_file_is_read_or_refused(tmp_path_factory, edits):
    text, errors = TINY, []
    for at, length, new in edits[:3]:
        text = text[:at] + new + text[at + length :]
    path = write(tmp_path_factory.getbasetemp() / "damaged.arpa", text)
    try:
        read_arpa(path, errors.append)
    except AsrkitError as error:
        errors.append(error)
    if errors:
        with pytest.raises(AsrkitError) as first:
            read_arpa(path)
        assert str(first.value) == str(errors[0])
    else:
        assert np.isfinite(ngram_graph(read_arpa(path)).log_probability).all()


def walk(graph, words, exact):
    """The best path's weight. If `exact`, a path backs off only where its state has no arc for the word."""

    def score(state, rest):
        arcs = np.flatnonzero(graph.source == state)
        if rest:
            said = arcs[graph.word[arcs] == graph.words.index(rest[0])]
            ways = [graph.log_probability[arc] + score(graph.target[arc], rest[1:]) for arc in said]
        else:
            ways = [graph.final[state]] if graph.final[state] > -np.inf else []
        if not (exact and ways):
            ways += [graph.log_probability[a] + score(graph.target[a], rest) for a in arcs[graph.word[arcs] == NO_WORD]]
        return max(ways, default=-np.inf)

    return score(graph.starts[0], words)


@given(TEXTS, st.integers(1, 4), st.sampled_from([(), (1, 2)]), st.lists(st.sampled_from("abcd"), max_size=4))
def test_the_word_graph_scores_as_the_model(text, order, min_counts, words):
    model = estimate(text, Estimation(order=order, min_counts=min_counts[:order]), "abcd")
    graph, expected = ngram_graph(model), sentence_score(model, words)
    assert walk(graph, words, exact=True) == pytest.approx(expected)
    best = walk(graph, words, exact=False)
    assert best == pytest.approx(expected) if order <= 2 else best >= expected - 1e-9


def test_perplexity_by_hand(tmp_path):
    result = perplexity(read_arpa(write(tmp_path / "lm", TINY)), [["A", "x", "b"], ["b"]]).summary()
    total = -0.25 - 2 - 0.5 + (-0.5 - 2) - 0.5
    assert result["log10_probability"] == pytest.approx(total)
    assert result["perplexity"] == pytest.approx(10 ** (-total / 5))
    assert (result["words"], result["oov"], result["oov_rate"]) == (4, 1, 25)


def test_new_and_stored_models_measure_the_same(tmp_path):
    text, test = write(tmp_path / "text", FOUR), write(tmp_path / "test", "call the home\nring mum\n")
    asrkit("lm", "--text", text, "--out", tmp_path / "lm.gz")
    assert gzip.decompress((tmp_path / "lm.gz").read_bytes()).decode() == asrkit("lm", "--text", text).stdout
    new = json.loads(asrkit("lm", "--text", text, "--test", test, "--json").stdout)
    assert json.loads(asrkit("lm", "--lm", tmp_path / "lm.gz", "--test", test, "--json").stdout) == pytest.approx(new)
    assert "mum (1)" in asrkit("lm", "--lm", tmp_path / "lm.gz", "--test", test).stdout


def test_written_marks_and_ids(tmp_path):
    plain = asrkit("lm", "--text", write(tmp_path / "a", FOUR)).stdout
    marked = " ".join(f"<s> {line} </s>" for line in FOUR.splitlines())
    assert asrkit("lm", "--text", write(tmp_path / "b", marked)).stdout == plain
    keyed = write(tmp_path / "data/text", "".join(f"u{n} {line}\n" for n, line in enumerate(FOUR.splitlines())))
    assert asrkit("lm", "--data", keyed.parent).stdout == plain
    assert "seems to start with an id" in asrkit("lm", "--text", keyed).stderr


def test_a_lexicon_gives_words_and_their_case(tmp_path):
    lexicon = write(tmp_path / "lexicon", "CALL k\nHOME h\nWORK w\n!ENTER [] sil\n<s> sil\n")
    text = write(tmp_path / "text", "Call home\ncall mum\n")
    result = asrkit("lm", "--text", text, "--lexicon", lexicon, "--out", tmp_path / "lm")
    assert read_arpa(tmp_path / "lm").vocabulary == ["CALL", "HOME", "WORK", "mum"]
    assert "cannot be recognised: mum" in result.stderr


def test_refusals(tmp_path):
    text, lm = write(tmp_path / "text", FOUR), write(tmp_path / "lm", TINY)
    assert "must be given" in refusal("lm")
    assert "--test is missing" in refusal("lm", "--lm", lm)
    assert "--order is for a new model" in refusal("lm", "--lm", lm, "--test", text, "--order", 2)
    assert "must not fall" in refusal("lm", "--text", text, "--min-counts", "2,1")
    assert "no sentences" in refusal("lm", "--text", write(tmp_path / "empty", "\n"))
    assert "no word of the test text" in refusal("lm", "--lm", lm, "--test", text)


def test_a_recipe_decodes_with_its_model(tones, tmp_path):
    stages = {
        "trigram": {"run": "lm", "data": f"{tones}/data/train", "lexicon": f"{tones}/lexicon.txt"},
        "found": {"run": "decode", "model": f"{tones}/model.npz", "data": f"{tones}/feats/test", "lm": "trigram"},
    }
    asrkit("run", write(tmp_path / "r.yaml", json.dumps({"stages": stages})), "--work", tmp_path / "work")
    assert read_arpa(tmp_path / "work/trigram.arpa").order == 3
    assert (tmp_path / "work/found.txt").read_text() == (tones / "data/test/text").read_text()
