"""The shared readers of text and YAML."""

import unicodedata

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from asrkit.base.errors import AsrkitError
from asrkit.formats.htk_strings import escape, split_fields
from asrkit.formats.text import read_keyed
from asrkit.formats.yaml_file import parse_yaml, read_document, with_includes

from helpers import write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_ways_of_saving_text_read_alike(tmp_path, encoding, newline):
    text = unicodedata.normalize("NFD", "a\u00a0café\tau lait \n\n  b\n").replace("\n", newline)
    (tmp_path / "text").write_bytes(text.encode(encoding))
    found = [(key, value.split(), place.line) for key, (value, place) in read_keyed(tmp_path / "text").items()]
    assert found == [("a", ["café", "au", "lait"], 1), ("b", [], 3)]


def test_a_code_page_is_not_guessed(tmp_path, monkeypatch):
    (tmp_path / "text").write_bytes("a one\nb café\n".encode("cp1252"))
    with pytest.raises(AsrkitError, match=r"(?s)text:2: byte 0xe9.*ASRKIT_ENCODING"):
        read_keyed(tmp_path / "text")
    monkeypatch.setenv("ASRKIT_ENCODING", "cp1252")
    assert read_keyed(tmp_path / "text")["b"][0] == "café"


@given(st.lists(st.text("a'\"\\ é0", min_size=1, max_size=6), max_size=4))
def test_htk_quoting_round_trips(names):
    assert split_fields(" ".join(map(escape, names))) == names


def test_yaml_scalars_are_what_people_mean(tmp_path):
    found = parse_yaml("[yes, no, on, 010, 1e-3, -5, 0.5, true, null, '7', 1:30, .inf]", tmp_path)
    assert found == ["yes", "no", "on", "010", 0.001, -5, 0.5, True, None, "7", "1:30", float("inf")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "y:3: the key 'a' is already on line 1"),
        ("a:\n\tb: 1\n", "(?s)y:2: not valid YAML.*tabs"),
        ("a: " + "[" * 5000, "nested more than"),
        ("a: &a [*a]\n", "nested more than"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)), "aliases expanded"),
        ("include: y\n", "includes itself"),
        ("include: topology/arora.yaml\n", "Did you mean 'topology/aurora.yaml'"),
    ],
    ids=range(7),
)
def test_bad_yaml_is_refused(tmp_path, text, message):
    with pytest.raises(AsrkitError, match=message):
        with_includes(read_document(write(tmp_path / "y", text)))


def test_includes_merge_mappings_and_keep_their_places(tmp_path):
    write(tmp_path / "parts/base.yaml", "a: {x: 1, y: [1, 2]}\nb: 1\n")
    found = with_includes(read_document(write(tmp_path / "top.yaml", "include: parts/base.yaml\na: {y: [3]}\n")))
    assert found == {"a": {"x": 1, "y": [3]}, "b": 1}
    assert str(found.places["b"]).endswith("base.yaml:2")


def test_a_yaml_merge_is_shallow_as_in_pyyaml(tmp_path):
    text = "a: &a {x: 1, where: {snr: 5, set: A}}\nb: {<<: [*a, {x: 2, y: 3}], where: {snr: 0}}\n"
    assert parse_yaml(text, tmp_path) == yaml.safe_load(text)
