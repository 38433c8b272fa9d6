"""Error counts against sclite and jiwer, and the statistics against simulation and SciPy."""

import json
import re
import subprocess

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import permutation_test

from asrkit.evaluation.errors import compare
from asrkit.evaluation.statistics import interval, paired_p_value

from helpers import asrkit, json_lines, refusal, write


def test_counts_equal_sclite_where_ties_abound(sclite, tmp_path):
    random = np.random.default_rng(0)
    pairs = [[random.choice(list("abcD"), random.integers(low, 9)).tolist() for low in (1, 0)] for _ in range(1500)]
    for side, name in enumerate(("ref", "hyp")):
        write(tmp_path / name, "".join(f"{' '.join(pair[side])} (s-{n:04d})\n" for n, pair in enumerate(pairs)))
    arguments = ["-r", "ref", "trn", "-h", "hyp", "trn", "-i", "rm", "-o", "pralign", "stdout"]
    report = subprocess.run([*sclite, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    theirs = [tuple(map(int, found)) for found in re.findall(r"Scores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", report)]
    assert [compare(*pair).counts[1:4] for pair in pairs] == theirs


@given(st.lists(st.sampled_from("abc"), min_size=1, max_size=9), st.lists(st.sampled_from("abc"), max_size=9))
def test_an_alignment_holds_both_strings_and_no_fewer_errors_than_levenshtein(reference, hypothesis):
    comparison = compare(reference, hypothesis)
    assert [[word for word in side if word] for side in zip(*comparison.pairs(), strict=True)] == [
        reference,
        hypothesis,
    ]
    assert comparison.counts.wer >= 100 * jiwer.wer(" ".join(reference), " ".join(hypothesis)) - 1e-9


def test_the_interval_covers_the_true_rate_when_speakers_differ(monkeypatch):
    monkeypatch.setattr("asrkit.evaluation.statistics.DRAWS", 500)
    random, words = np.random.default_rng(0), np.full(40, 200)
    found = [interval(random.binomial(words, random.beta(2, 8, 40)), words) for _ in range(300)]
    assert 0.9 < np.mean([low < 20 < high for low, high in found]) < 0.98


@pytest.mark.parametrize("groups", [9, 40])
def test_the_paired_test_equals_scipy(groups):
    differences = np.random.default_rng(groups).integers(-3, 6, groups)
    expected = permutation_test((differences,), np.sum, permutation_type="samples", random_state=0).pvalue
    assert paired_p_value(differences) == pytest.approx(expected, abs=1e-9 if groups < 16 else 0.02)
    assert paired_p_value(0 * differences) == 1


@pytest.fixture
def files(tmp_path):
    write(tmp_path / "data/text", "a1 one two three\na2 four\nb1 five six\nb2\n")
    write(tmp_path / "data/utt2spk", "a1 a\na2 a\nb1 b\nb2 b\n")
    write(tmp_path / "data/spk2gender", "a f\nb m\n")
    write(tmp_path / "data/utt2snr", "a1 10\na2 5\nb1 5\nb2 -5\n")
    return tmp_path / "data", write(tmp_path / "hyp", "b2 uh\na1 ONE too three\nb1 five six\nzz extra\n")


def test_counts_by_speaker_and_tag_with_missing_ids_named(files):
    result = asrkit("score", *files, "--json")
    (found,) = json_lines(result)
    assert [found[key] for key in ("wer", "words", "substitutions", "deletions", "insertions")] == [50, 6, 1, 1, 1]
    assert (found["missing"], found["extra"], found["resampled"]) == (["a2"], ["zz"], "speakers")
    assert re.search(r"no hypothesis.*a2\n.*no reference.*zz", result.stderr)
    assert found["speakers"]["a"]["errors"] == found["tags"]["gender"]["f"]["errors"] == 2
    assert [(snr, counts["wer"]) for snr, counts in found["tags"]["snr"].items()] == [
        ("-5", None),
        ("5", pytest.approx(100 / 3)),
        ("10", pytest.approx(100 / 3)),
    ]
    assert {"ref": "two", "hyp": "too", "count": 1} in found["confusions"]


def test_the_options(files):
    def counts(*options):
        (found,) = json_lines(asrkit("score", *files, "--json", *options))
        return found["errors"], found["words"]

    assert counts("--case-sensitive") == (4, 6)
    assert counts("--where", "snr=5,10", "--where", "gender=f") == (2, 4)
    assert counts("--characters") == (1 + 4 + 2, 22)
    assert "REF:  one  two  three\nHYP:  ONE  too  three\n           S\n" in asrkit("score", *files, "--aligned").stdout


def test_two_systems_are_compared(files):
    (found,) = json_lines(asrkit("score", *files, "--against", files[0] / "text", "--json"))
    assert found["against"] == {"wer": 0, "difference": 50, "ci95": [50, 50], "p_value": 0.5, "differing_utterances": 3}
    assert "p = 0.5000" in asrkit("score", *files, "--against", files[0] / "text").stdout


def test_references_without_words_have_no_rate(tmp_path):
    result = asrkit("score", write(tmp_path / "ref", "a\n"), write(tmp_path / "hyp", "a uh\n"))
    assert result.stdout.startswith("WER undefined")


def test_unrelated_files_are_refused(files, tmp_path):
    assert "no id in common" in refusal("score", files[0], write(tmp_path / "other", "x one\n"))


def test_systems_that_differ_only_in_case_do_not_differ(tmp_path):
    ref, lower = write(tmp_path / "ref", "a one\nb two\n"), write(tmp_path / "lower", "a one\nb too\n")
    found = asrkit("score", ref, lower, "--against", write(tmp_path / "upper", "a ONE\nb TOO\n"), "--json")
    assert json.loads(found.stdout)["against"]["differing_utterances"] == 0
