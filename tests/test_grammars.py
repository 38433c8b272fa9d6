import math
import os
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from asrkit.base.errors import AsrkitError
from asrkit.graph.language import read_grammar
from asrkit.graph.lexicon import read_lexicon
from asrkit.graph.words import NO_WORD

from helpers import asrkit, lexicon_of, random_model, refusal, write

LEXICON = lexicon_of("a x", "b y", "c x y")
MODEL = random_model(np.random.default_rng(0), LEXICON)
LONGEST = 4
EXPRESSIONS = st.recursive(
    st.sampled_from("abc"),
    lambda inner: (
        st.tuples(st.sampled_from(["[]", "{}", "<>"]), inner) | st.tuples(st.sampled_from(" |"), inner, inner)
    ),
    max_leaves=8,
)
SUBLATTICES = """VERSION=1.0
# either word
SUBLAT=either
N=2 L=2
J=0 S=0 E=1 W=a l=-1
J=1 S=0 E=1 W=b l=-2
.
NODES=3 LINKS=2
I=0 L=either
I=1 WORD="c" time=0.5
I=2 L=either
J=0 START=0 END=1 language=-4 acoustic=-100
J=1 S=1 E=2
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammars") / "grammar"
    return lambda text, lexicon=LEXICON: read_grammar(write(path, text), lexicon)


def best_weights(arcs, start, finals):
    """The best weight of each short string, by extending paths until none improves."""
    best, waiting = {(start, ""): 0.0}, [(start, "")]
    while waiting:
        state, said = key = waiting.pop()
        for source, target, word, weight in arcs:
            new = target, said + word
            if source == state and len(new[1]) <= LONGEST and best[key] + weight > best.get(new, -math.inf):
                best[new] = best[key] + weight
                waiting.append(new)
    strings = {}
    for (state, said), weight in best.items():
        if state in finals:
            strings[said] = max(weight + finals[state], strings.get(said, -math.inf))
    return strings


def strings_of(graph):
    words = ["" if word == NO_WORD else graph.words[word] for word in graph.word]
    arcs = list(zip(graph.source.tolist(), graph.target.tolist(), words, graph.log_probability.tolist(), strict=True))
    return best_weights(arcs, int(graph.starts[0]), {s: w for s, w in enumerate(graph.final) if w > -np.inf})


def meaning(expression):
    """Its short strings, from the definition of each operator."""

    def joined(firsts, seconds):
        return {a + b for a, b in product(firsts, seconds) if len(a + b) <= LONGEST}

    if isinstance(expression, str):
        return {expression}
    kind, first, *others = expression[0], *map(meaning, expression[1:])
    if others:
        return first | others[0] if kind == "|" else joined(first, others[0])
    strings = first
    for _ in range(LONGEST if kind != "[]" else 0):
        strings = strings | joined(strings, first)
    return strings if kind == "<>" else strings | {""}


def written(expression):
    """As a grammar in which each choice is a variable."""
    definitions = []

    def text(part):
        if isinstance(part, str):
            return part
        if len(part) == 2:
            return f"{part[0][0]} {text(part[1])} {part[0][1]}"
        body = part[0].join(map(text, part[1:]))
        if part[0] == " ":
            return body
        definitions.append(f"$v{len(definitions)} = {body}; /* ( a comment | */\n")
        return f"$v{len(definitions) - 1}"

    main = text(expression)
    return f"{''.join(definitions)}( {main} )\n"


@given(EXPRESSIONS)
def test_hparse_text_means_what_its_operators_do(read, expression):
    graph = read(written(expression))
    assert strings_of(graph) == dict.fromkeys(meaning(expression), 0.0)
    MODEL.compile(graph)  # it refuses a cycle of wordless arcs


@pytest.mark.skipif(not os.environ.get("HTK_BIN"), reason="$HTK_BIN does not name a folder of HTK's programs")
@given(EXPRESSIONS)
def test_agrees_with_htks_hparse(read, tmp_path_factory, expression):
    home = tmp_path_factory.getbasetemp()
    text = written((" ", (" ", "a", expression), "b"))
    command = [Path(os.environ["HTK_BIN"], "HParse"), write(home / "grammar.txt", text), home / "grammar.slf"]
    subprocess.run(command, check=True, capture_output=True)
    assert strings_of(read((home / "grammar.slf").read_text())) == strings_of(read(text))


@pytest.mark.parametrize("on_nodes", [False, True])
@pytest.mark.parametrize("weights", [[0.0], [0.0, -0.5, -1.25, -3.0]])
def test_random_lattices_keep_their_best_weights(read, on_nodes, weights):
    random = np.random.default_rng(0)
    for _ in range(60):
        size = int(random.integers(3, 8))
        pairs = [(node, node + 1) for node in range(size - 1)]
        pairs += [(random.integers(size - 1), random.integers(1, size)) for _ in range(random.integers(9))]
        labels = ["a", *random.choice(["a", "b", "", "", ""], size + len(pairs))]
        words = [labels[target if on_nodes else link] for link, (_, target) in enumerate(pairs)]
        arcs = [(*pair, word, random.choice(weights)) for pair, word in zip(pairs, words, strict=True)]
        lines = [f"N={size} L={len(arcs)}", *(f"I={n} W={labels[n] or '!NULL'}" for n in range(size * on_nodes))]
        for link, (source, target, word, weight) in enumerate(arcs):
            lines.append(f"J={link} S={source} E={target} l={weight}" + f" W={word or '!NULL'}" * (not on_nodes))
        graph = read("\n".join(lines))
        assert strings_of(graph) == best_weights([(-1, 0, "a" * on_nodes, 0.0), *arcs], -1, {size - 1: 0.0})
        MODEL.compile(graph)


def test_sub_lattices_and_long_names(read):
    assert strings_of(read(SUBLATTICES)) == {"aca": -6, "acb": -7, "bca": -7, "bcb": -8}


@pytest.mark.parametrize(("base", "weight"), [("", math.log(0.01)), ("base=10", -2), ("base=0", 0.01)])
def test_bases(read, base, weight):
    graph = read(f"{base}\nN=2 L=1\nJ=0 S=0 E=1 W=a l={weight}")
    assert strings_of(graph) == {"a": pytest.approx(math.log(0.01))}


def test_quoting(read):
    lexicon = lexicon_of("'em x", "né x", "a|b x", "(laughs) x")
    links = [f"J={n} S=0 E=1 W={word}" for n, word in enumerate([r"\'em", '"\'em"', r"n\303\251", "'a|b'"])]
    assert read("\n".join(["N=2 L=4", *links]), lexicon).words == ("'em", "a|b", "né")
    assert read(r"( a\|b | 'EM )", lexicon).words == ("'em", "a|b")
    assert read("(laughs) né\na|b", lexicon).words == ("(laughs)", "a|b", "né")


def test_silence_is_a_word_only_if_the_lexicon_has_it(read):
    assert set(strings_of(read("( SENT-START {sil} a SENT-END )"))) == {"a"}
    assert set(strings_of(read("( sil a )", lexicon_of("a x", "sil sil")))) == {"sila"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("( a\n<< b >> )", ":2: context-dependent loops"),
        ("( a%b )", "external names"),
        ("/* a\n( a )", ":1: this comment is never closed"),
        ("$x = a\n$y = b;\n( $x )", ":2: expected ';' before"),
        ("$x = a $x;\n( $x )", "$x is not defined"),
        ("$x = a;\n$x = b;\n( $x )", ":2: $x is already defined"),
        ("$x = a;\n$x b", "needs parentheses"),
        ("( a [ b\n)", ":2: expected ']' to close the '[' of line 1"),
        ("( a | )", "expected a word"),
        ("( a ) b", "nothing after the main"),
        ("(\n\nd )", ":3: the word 'd' is not in"),
        ("a\nb d\nd", ":2: the word 'd' is not in"),
        ("a | b", "needs parentheses"),
        ("( sil )", "holds a word"),
        ("(" * 500, "nested more than"),
        ("$v0 = a;" + "".join(f"$v{n + 1} = $v{n} $v{n};" for n in range(60)) + "($v60)", "expands to more than"),
        ("#JSGF V1.0;", "JSGF grammars are not"),
        ("N=2 L=2\nJ=0 S=0 E=1 W=a", "2 links are declared"),
        ("N=2 L=1\nJ=0 S=0 E=2 W=a", ":2: E=2 is not a whole number from 0 to 1"),
        ("N=2 L=1\nJ=0 S=0 W=a", "E= is missing"),
        ("N=2 L=1\nJ=0 S~0", "binary fields"),
        ("N=999999999 L=0", "cannot join"),
        ("N=3 L=2\nJ=0 S=0 E=2 W=a\nJ=1 S=1 E=2 W=a", "one start node"),
        ("N=2 L=1\nI=1 W=a\nJ=0 S=0 E=1 W=b", "different words"),
        ("N=3 L=3\nJ=0 S=0 E=1 W=a\nJ=1 S=1 E=1 l=0.5\nJ=2 S=1 E=2", "positive weight"),
        (SUBLATTICES.replace("I=2 L=either", "I=2 L=other"), ":11: the sub-lattice 'other'"),
        (SUBLATTICES.split("NODES")[0], "no main lattice"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(read, text, message):
    with pytest.raises(AsrkitError) as error:
        read(text)
    assert message in str(error.value)


@pytest.mark.parametrize("sound", [SUBLATTICES, "$x = a | [b];\n( { $x } < c > /* note */ a )"], ids=["slf", "hparse"])
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.text("\\\"'.019 \naIJSL=$[]{}<>|;", max_size=2))))
def test_a_damaged_grammar_compiles_or_is_refused(read, sound, edits):
    assume(edits)
    for share, length, new in edits[:2]:
        at = int(share * len(sound))
        sound = sound[:at] + new + sound[at + length :]
    try:
        graph = read(sound)
    except AsrkitError as error:
        assert error.place is not None
    else:
        assert MODEL.compile(graph).fewest_frames(0) < math.inf


def test_htks_own_networks(reference):
    home = reference / "htk/model"
    lexicon = read_lexicon(home / "dict")
    loop, bigram = (read_grammar(home / name, lexicon) for name in ("loop.slf", "bigram.slf"))
    assert len(loop.words) == len(bigram.words) == 103
    # All of the loop's words end in one state, and so share the silence after them.
    spoken = np.isin(loop.word, [index for index, word in enumerate(loop.words) if word[0] != "!"])
    assert len(set(loop.target[spoken])) == 1 and set(loop.log_probability[spoken]) == {-4.62}


def test_decoding_obeys_a_grammar(tones, tmp_path):
    decode = ["decode", "--model", tones / "model.npz", "--data", tones / "feats/test", "--grammar"]
    free = write(tmp_path / "free", "$word = up | down | hop | dip;\n( { [ $word ] } )")
    assert asrkit(*decode, free).stdout == (tones / "data/test/text").read_text()
    found = asrkit(*decode, write(tmp_path / "strict", "( up { hop } )"), "--beam", "inf").stdout.splitlines()
    assert all(line.split()[1] == "up" and set(line.split()[2:]) <= {"hop"} for line in found) and found
    assert "Did you mean 'down'?" in refusal(*decode, write(tmp_path / "typo", "( up | dowm )"))
