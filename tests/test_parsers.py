"""Every parser gives a result or an AsrkitError, whatever it is fed, and reads back what its writer wrote."""

import csv
import io
import json
import math
import re
import unicodedata
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from asrkit.base.errors import AsrkitError
from asrkit.clustering.questions import read_questions
from asrkit.corpus.data import Utterance, read_corpus, write_corpus
from asrkit.corpus.importers import Request, import_corpus
from asrkit.corpus.references import read_labelled
from asrkit.corpus.sentences import read_sentences
from asrkit.formats import htk_lists, kaldi
from asrkit.formats.arpa import Ngrams, read_arpa, write_arpa
from asrkit.formats.audio import read_audio
from asrkit.formats.htk_features import Features, Kind, feature_bytes, read_features
from asrkit.formats.mmf import read_mmf
from asrkit.formats.table import read_table
from asrkit.formats.text import read_text, write_lines
from asrkit.formats.transcripts import WRITERS, Span, Transcript
from asrkit.formats.word_times import read_word_times
from asrkit.formats.yaml_file import parse_yaml
from asrkit.frontend.known_gaps import check_table
from asrkit.graph.language import read_grammar, read_language_model
from asrkit.graph.lexicon import Lexicon, Pronunciation, read_lexicon
from asrkit.pipeline.conversion.frontends import read_analysis
from asrkit.pipeline.conversion.lexicons import lexicon_lines, read_htk_lexicon
from asrkit.pipeline.conversion.sources import identified
from asrkit.pipeline.recipe import read_recipe

from helpers import lexicon_of, write

# Half as many as usual, since there are many parsers.
QUICK = settings(max_examples=settings().max_examples // 2)
LEXICON = lexicon_of("a x", "b y")
TABLES = {"wav.scp": "r a b.wav\ns 'é.wav'\n", "segments": "u r 0,5 1.5\nv s 0 -1\n", "text": "u a b\nv\n"}
TABLES |= {"utt2spk": "u ann\nv bob\n", "spk2age": "ann 7\n"}


def in_a_data_directory(path):
    for name in TABLES.keys() - {path.name}:
        write(path.with_name(name), TABLES[name])
    return read_corpus(path.parent)


def as_a_table(path):
    write_corpus(path.parent / "out", import_corpus("table", Request(path, path.parent)).utterances)


def audio(kind, subtype):
    soundfile.write(file := io.BytesIO(), np.sin(np.arange(80)).reshape(-1, 2) / 2, 8000, subtype, format=kind)
    return file.getvalue(), read_audio


RECIPE = """version: 1
settings: {n: 2, on: true, m: &m {order: $n}}
stages:
  lm$k:
    for: {k: [1, "2"]}
    when: {on: [true]}
    run: lm
    text: ~/a
    <<: *m
  group:
    when: $on
    stages:
      f: {run: featurize, data: lm1*/x, config: frontend/fbank, window_ms: 2.5e1}
      s: {run: score, ref: [f], hyp: "lm${m.order}", where: {snr: [5]}}
      p: {run: prepare, kind: table, source: f, speaker_pattern: '(a)', test: 0.5}
"""
MMF = """~o <STREAMINFO> 1 2 <VECSIZE> 2<NULLD><USER><DIAGC> ~v "v" <VARIANCE> 2 1 2
~h "a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <NUMMIXES> 2 <MIXTURE> 1 1.0 <MEAN> 2 0 0 ~v "v" <GCONST> 6.1
<TRANSP> 3 0 1 0 0 0.6 0.4 0 0 0 <ENDHMM>"""
ARPA = "\\data\\\nngram 1=3\nngram 2=2\n\\1-grams:\n-99 <s> -0.3\n-0.5 a -0.1\n-0.4 </s>\n"
ARPA += "\\2-grams:\n-0.2 <s> a\n-0.1 a </s>\n\\end\\\n"
SLF = "base=10 SUBLAT=s\nN=2 L=1\nJ=0 S=0 E=1 W=b l=-0.5\n.\nN=2 L=1\nI=0 W=a\nI=1 L=s\nJ=0 S=0 E=1\n"
# The name of a file, a sound one, and its reader.
PARSERS = {
    **{name: (text, in_a_data_directory) for name, text in TABLES.items()},
    "utt2gaps": ("u 1.5:0.2,2:1\n", lambda path: check_table(path.parent, [Utterance("u")], True)),
    "t.csv": ('Title\naudio;text;start;end;room\na.wav;"a; b";0,5;2;x\nb/c.wav;b;;;\n', as_a_table),
    "t.tsv": ('id\tpath\tsentence\tsplit\nu\ta.wav\t"a\ttest\nv\tb.wav\tb\ttrain\n', as_a_table),
    "a.mlf": ('#!MLF!#\n"*/u.lab"\n0 10 a -1.5 b\n\\303\\251\n///\nb\n.\n"v.rec"\n.\n', read_labelled),
    "a.trn": (";; note\na b (u)\n(v -12)\n", read_labelled),
    "a.ctm": ("u 1 0.5 0.25 a 0.9\nu A 1,5 0.25 b\n", read_labelled),
    "a.jsonl": ('{"id": "u", "words": [{"word": "a", "start": 0, "end": 1.5}]}\n', read_word_times),
    "sentences": ("<s> a b </s>\nb\n", lambda path: list(read_sentences([path]))),
    "lexicon": (";;; note\na [x] 0.5 x y\na(2) x # note\n", read_lexicon),
    "dict": ('\\\'a [] 0.5 x y\n"b" x\n', read_htk_lexicon),
    "tiedlist": ("a-b+c b\n'b'\n", htk_lists.read_model_list),
    "htk.scp": ('u=a.mfc[0,9]\n"b c.wav" b.mfc\n', htk_lists.read_script),
    "feats.scp": ("u a.ark:12[0:9,1:2]\nv b.mat\n", kaldi.read_script),
    "text.ark": ("u [\n 1 2\n 3 4 ]\nv [ 5 6 ]\n", lambda path: list(kaldi.read_archive(path))),
    "hmmdefs": (MMF, lambda path: read_mmf([path])),
    "lm.arpa": (ARPA, lambda path: read_language_model(path, LEXICON)),
    "hparse": ("/* c */ $w = a | \\b; ( [ a ] { $w } < b > )", lambda path: read_grammar(path, LEXICON)),
    "slf": (SLF, lambda path: read_grammar(path, LEXICON)),
    "quests.hed": ('QS "L_x" { x-*,y-* }\nQS R {*+y}\n', lambda path: read_questions(path, ["x", "y"])),
    "quests.yaml": ("front: [x, '#']\nback: y\n", lambda path: read_questions(path, ["x", "y"])),
    "a.cfg": (
        'HPARM: TARGETKIND = "MFCC_0_D"\nTARGETRATE = 1e5 # c\nSOURCERATE = 625\nNUMCHANS = 24\nUSEPOWER = T\n',
        lambda path: read_analysis([path]),
    ),
    "a.yaml": ("include: frontend/fbank\nsample_rate: 8000\nlow_hz: 2.5\nc0: no\n", lambda path: read_analysis([path])),
    "recipe.yaml": (RECIPE, lambda path: read_recipe(str(path))),
    "unknown": ("u a.ark:1\n", identified),
    "a.mfc": (feature_bytes(Features(np.eye(3, dtype="f4"), Kind("USER"), 100)), read_features),
    "c.mfc": (feature_bytes(Features(np.eye(3, dtype="f4"), Kind("USER"), 100), True), read_features),
    "a.wav": audio("WAV", "PCM_16"),
    "float.wav": audio("WAVEX", "FLOAT"),
    "a.aiff": audio("AIFF", "PCM_24"),
    "a.flac": audio("FLAC", "PCM_16"),
    "a.sph": audio("NIST", "ULAW"),
}
TROUBLE = [
    *"\\\"'`()[]{}<>|;:,.#$%&*=!?@~/-+_ \t\n\r\0\x1a\x85\u00a0\ufeffé²٣",
    *["", "0", "-1", "1e999", "1e-999", "nan", ".inf", "null", "true", "9" * 12, "9" * 400, "9" * 5000, "a" * 300],
    *[
        '""',
        "[]",
        "{}",
        "[" * 120,
        "..",
        "~nobody",
        "\\0",
        "\\400",
        "\\ud800",
        "\\UFFFFFFFF",
        "$x",
        "<<",
        "a{99999999999}",
    ],
]
PIECES = st.sampled_from([piece.encode() for piece in TROUBLE] + [b"\xff\xff\xff\xff", b"\0\0", b"\x1f\x8b", b"\xe9"])
# Where, how many tokens go, and what comes: a piece, any bytes, or another of the file's tokens.
EDITS = st.tuples(st.integers(0, 9999), st.sampled_from([1, 0, 2, 9999]), PIECES | st.integers(0, 9999) | st.binary())


def mutated(sound, edits):
    tokens = re.findall(rb"[\w.]+|\0\0?|.", sound, re.DOTALL)
    original = tokens.copy()
    for at, gone, new in edits:
        at %= len(tokens) + 1
        tokens[at : at + gone] = [original[new % len(original)] if isinstance(new, int) else new]
    return b"".join(tokens)


@pytest.mark.parametrize("name", PARSERS)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    (sound, read), path = PARSERS[name], tmp_path / name
    path.write_bytes(sound := sound.encode() if isinstance(sound, str) else sound)
    read(path)

    @QUICK
    @given(st.lists(EDITS, min_size=1, max_size=4))
    def damage(edits):
        path.write_bytes(mutated(sound, edits))
        with suppress(AsrkitError):
            read(path)

    damage()


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.jsonl", '{"a":' * 2000), ("htk.scp", f"a[0,{'9' * 5000}]"), ("feats.scp", f"u a:{'9' * 5000}")],
    ids=range(3),
)
def test_what_python_itself_refuses_to_parse(tmp_path, name, text):
    with suppress(AsrkitError):
        PARSERS[name][1](write(tmp_path / name, text))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers") / "file"


WORDS = st.text("ab7é'\"{[(#\\.,ж", min_size=1, max_size=4)
IDS = st.text("abé7-_.", min_size=1, max_size=4)
SECONDS = st.integers(0, 10**7).map(lambda milliseconds: milliseconds / 1000)


@QUICK
@given(
    st.lists(st.text("aé Zж7ệ한", max_size=5)).map(lambda lines: "\n".join(["an id", *lines])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["NFC", "NFD"]),
)
def test_text_reads_back(file, text, encoding, newline, form):
    file.write_bytes(unicodedata.normalize(form, text).replace("\n", newline).encode(encoding))
    assert read_text(file) == text


@QUICK
@given(st.dictionaries(IDS, st.tuples(IDS, st.lists(WORDS), WORDS, WORDS, st.none() | SECONDS), min_size=1, max_size=4))
def test_a_data_directory_reads_back(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("data")
    written = [
        Utterance(
            name, folder / f"a {stem}.wav", tuple(words), speaker, {"tag": tag}, (start, 10_001) if start else None
        )
        for name, (stem, words, speaker, tag, start) in sorted(rows.items())
    ]
    write_corpus(folder, written)
    assert [Utterance(u.id, u.audio, u.words, u.speaker, u.tags, u.span) for u in read_corpus(folder)] == written


CELLS = st.text('a é",;|\t\n', max_size=5).map(str.strip)


@QUICK
@given(st.lists(st.tuples(WORDS, CELLS), max_size=4), st.sampled_from(",;\t|"), st.sampled_from([0, csv.QUOTE_ALL]))
def test_a_table_reads_as_the_csv_module_wrote_it(file, rows, separator, quoting):
    with file.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out, delimiter=separator, quoting=quoting).writerows([["A title"], ["Audio", "Text"], *rows])
    assert [tuple(row.values()) for _, row in read_table(file, lambda names: names == ["audio", "text"])] == rows


SCALARS = st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(-1e30, 1e30) | WORDS


@QUICK
@given(st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner), max_leaves=8))
def test_json_is_yaml(file, value):
    assert parse_yaml(json.dumps(value, indent=1), file) == value


UNITS = st.lists(st.text("ab1@:", min_size=1, max_size=2), min_size=1, max_size=3).map(tuple)


@QUICK
@given(
    st.lists(
        st.tuples(WORDS.filter(lambda word: not set(word) & set("#,")), UNITS, st.sampled_from([1, 0.25])), min_size=1
    )
)
def test_a_lexicon_reads_back(file, entries):
    lexicon = Lexicon.of((word, Pronunciation(units, math.log(share))) for word, units, share in entries)
    write_lines(file, lexicon_lines(lexicon))
    assert read_lexicon(file) == lexicon


@QUICK
@given(st.lists(st.dictionaries(st.tuples(WORDS, WORDS), st.integers(-9, 0), min_size=1), min_size=2, max_size=2))
def test_an_arpa_model_reads_back(file, orders):
    unigrams = {gram[:1]: value * math.log(10) for gram, value in orders[0].items()}
    model = Ngrams([unigrams, {gram: value * math.log(10) for gram, value in orders[1].items()}], unigrams)
    write_arpa(file, model)
    assert read_arpa(file) == model


@QUICK
@given(st.dictionaries(IDS, st.lists(WORDS, min_size=1), min_size=1), st.sampled_from(["ctm", "json", "mlf"]))
def test_the_decoders_word_times_read_back(file, sentences, form):
    spans = {name: [(word, n / 4, n / 4 + 0.125) for n, word in enumerate(words)] for name, words in sentences.items()}
    transcripts = [Transcript(name, 99, [Span(*span, -1.5) for span in timed], 0) for name, timed in spans.items()]
    write_lines(file, WRITERS[form](transcripts, "word"))
    found = (
        {name: words for name, (words, _) in read_labelled(file).items()} if form == "mlf" else read_word_times(file)
    )
    assert {name: [word[:3] for word in words] for name, words in found.items()} == spans


@QUICK
@given(st.lists(st.integers(-32768, 32767)), st.integers(1000, 768_000), st.sampled_from(["WAV", "WAVEX", "NIST"]))
def test_samples_read_as_libsndfile_wrote_them(file, samples, rate, kind):
    soundfile.write(file, np.array(samples, np.int16), rate, "PCM_16", format=kind)
    found, stored = read_audio(file)
    assert (found.tolist(), stored) == (samples, rate)
