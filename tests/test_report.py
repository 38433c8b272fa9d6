"""`asrkit report`, and the plot of `asrkit inspect`."""

import json
import re
import shutil
import sys
from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.synchronous import SynchronousMixtures
from asrkit.corpus.data import read_corpus
from asrkit.pipeline.report import gaps, scenes, training, utterance
from asrkit.pipeline.report.folder import Folder

from helpers import asrkit, json_lines, lexicon_of, random_mixtures, random_model, refusal, write

RECIPE = """
stages:
  more: {run: train, data: $feats/train, model: $start, steps: [{passes: 2}]}
  tuned: {run: tune, model: more, data: $feats/dev, word_penalties: [0]}
  tree: {run: cluster scenes, data: $feats/train, model: more, tags: [speaker], scenes: 3}
  mce: {run: train mce, data: $feats/dev, dev: $feats/test, model: tuned, epochs: 1}
  context: {run: cluster states, data: $feats/train, model: more}
  spelt: {run: prepare phones, source: $feats/test, model: more}
  weights: {run: score weights, model: context, ref: spelt, hyp: spelt}
  lossy: {run: prepare loss, source: $feats/test, max_block: 25}
  hidden: {run: init gaps, model: tuned, max_step: 26, decay: 1, cost: 5}
  ${model}_words: {for: {model: [tuned, hidden]}, run: decode, model: $model, data: lossy}
  plain: {run: score, ref: lossy, hyp: tuned_words}
  asynchronous: {run: score, ref: lossy, hyp: hidden_words, against: tuned_words}
"""
SCORES = """
stages:
  old: {run: score, ref: data, hyp: old.txt, paper: 40, table: [noise, snr]}
  new: {run: score, ref: data, hyp: new.txt, paper: 30, against: old.txt}
"""


class Page(HTMLParser):
    """A report as an ElementTree. Every element must be closed, and in order."""

    def __init__(self, work):
        super().__init__()
        self.builder, self.open = ElementTree.TreeBuilder(), []
        self.run = asrkit("report", work)
        self.source = (work / "report.html").read_text(encoding="utf-8")
        self.feed(self.source)
        self.root = self.builder.close()

    def handle_starttag(self, tag, attributes):
        if tag != "meta":
            self.open.append(tag)
            self.builder.start(tag, dict(attributes))

    def handle_endtag(self, tag):
        assert self.open.pop() == tag
        self.builder.end(tag)

    def handle_data(self, data):
        self.builder.data(data)

    def section(self, name):
        return self.root.find(f".//*[@id='{name}']")

    @property
    def notices(self):
        return " ".join(map(text, self.root.iterfind(".//p[@class='notice']")))


def text(element):
    return " ".join("".join(element.itertext()).split())


def rows(element):
    return [[text(cell) for cell in row] for row in element.iter("tr")]


def scored(home, said, old, new, recipe=SCORES):
    """A work folder of two scores. Utterance n is u<n>."""
    tables = {"data/text": said, "old.txt": old, "new.txt": new}
    tables |= {"data/utt2snr": ["10", "5", "10", "-5"], "data/utt2noise": ["car", "car", "rain", "rain"]}
    for name, lines in tables.items():
        write(home / name, "".join(f"u{n} {line}\n" for n, line in enumerate(lines[: len(said)])))
    asrkit("run", write(home / "recipe.yaml", recipe), "--work", home / "work")
    return home / "work"


@pytest.fixture
def small(tmp_path):
    return scored(tmp_path, ["a b", "a a", "B c c", "c"], ["a b", "b", "b a a c a", ""], ["a b", "a a", "b c c", "a"])


@pytest.fixture(scope="module")
def moved(tones, tmp_path_factory):
    """A work folder with every kind of figure, which no longer lies where it was made."""
    home = tmp_path_factory.mktemp("report")
    recipe = RECIPE.replace("$feats", str(tones / "feats")).replace("$start", str(tones / "model.npz"))
    asrkit("run", write(home / "recipe.yaml", recipe), "--work", home / "work", "--jobs", 1)
    return (home / "work").rename(home / "moved")


def test_results_stand_beside_the_papers_with_their_changes(small):
    page = Page(small)
    _, old, new = rows(page.section("results"))
    low, high = json.loads((small / "results.json").read_text())["results"][0]["ci95"]
    assert old[:4] == ["old", "75.00", f"{low:.2f} to {high:.2f}", "40.00"]
    assert (new[1], new[5], new[6], new[8]) == ("12.50", "old", "−83.3%", "−25.0%")
    end = float(page.section("results").findall(".//th/div/span")[-1].text)
    assert page.section("results").find(".//td//i[@class='dot']").get("style") == f"left:{7500 / end:.1f}%"
    assert page.run.stdout == f"{small / 'report.html'}\n" and not page.notices


def test_errors_are_tabulated_by_condition_and_by_word(small):
    page = Page(small)
    crossed, by_tag = map(rows, page.section("conditions").iter("table"))
    assert crossed[1:] == [
        ["noise", "-5", "5", "10", "all"],
        ["car", "", "100.0", "0.0", "50.0"],
        ["rain", "100.0", "", "100.0", "100.0"],
        ["all", "100.0", "100.0", "60.0", "75.0"],
    ]
    assert by_tag[-1] == ["new", "0.0", "25.0", "100.0", "0.0", "0.0"]
    assert rows(page.section("errors-new"))[1:] == [
        ["said", "a", "b", "c", "none"],
        ["a", "3", "", "", ""],
        ["b", "", "2", "", ""],
        ["c", "1", "", "2", ""],
        ["none", "", "", "", ""],
    ]
    worst = [text(heading) for heading in page.section("errors-old").iter("h4")]
    assert worst == ["u2 3 errors in 3", "u1 2 errors in 2", "u3 1 error in 1"]


def test_transcripts_stay_text_and_keep_their_direction(tmp_path):
    said = ["[noise] من به مدرسه می‌روم", "<b>bold</b> &amp; $x_$", " ".join(f"w{n}" for n in range(500)), "ok"]
    heard = ["[noise] من مدرسه می‌روی", '<i>"it"</i> &amp; $x_$', said[2].replace("w300 w301 w302", ""), "ok"]
    recipe = "stages: {old: {run: score, ref: data, hyp: old.txt, system: '<u>a</u> $$^$$'}}"
    page = Page(scored(tmp_path, said, heard, heard, recipe))
    long, persian, marked = page.section("errors-old").iter("p")
    assert [line.get("dir") for line in (long, persian, marked)] == ["ltr", "rtl", "ltr"]
    assert [[cell.text for cell in error] for error in persian] == [["به", None], ["می‌روم", "می‌روی"]]
    assert text(marked) == '<b>bold</b><i>"it"</i> &amp; $x_$'
    assert text(long).startswith("(243 more) w243 ") and text(long).endswith(" w302 (197 more)")
    assert "<u>a</u> $^$" in map(text, page.root.iter("text")) and page.root.find(".//u") is None


def test_a_run_that_stopped_shows_what_it_has(small, tmp_path):
    write(tmp_path / "old.txt", "u0 a b\nu1 a a\nu2 b c c\nu3 c\n")
    write(tmp_path / "new.txt", "other a\n")
    refusal("run", tmp_path / "recipe.yaml", "--work", small)
    page = Page(small)
    assert [row[:2] for row in rows(page.section("results"))[1:]] == [["old †", "0.00"], ["new", "12.50"]]
    assert page.notices.endswith("was stopped: new.")

    (small / "results.json").unlink()
    shutil.rmtree(small / "old")
    assert "no results yet" in Page(small).notices


def test_a_damaged_file_costs_only_its_own_part(small):
    shutil.rmtree(small / ".asrkit")
    write(small / "old/score.json", "{")
    write(small / "final.npz", "not a model")
    page = Page(small)
    assert len(rows(page.section("results"))) == 3 and page.section("errors-new") is not None
    assert all(name in page.notices and name in page.run.stderr for name in ("old/score.json", "final.npz"))


def test_refusals(small, tmp_path, monkeypatch):
    assert "not a recipe's work folder" in refusal("report", tmp_path)
    assert "no such folder" in refusal("report", tmp_path / "absent")
    mine = write(small / "report.html", "mine")
    assert "did not write" in refusal("report", small) and mine.read_text() == "mine"
    write(small / "results.json", "[")
    assert "results.json" in refusal("report", small, "--out", tmp_path / "page.html")
    assert not (tmp_path / "page.html").exists()

    for name in [name for name in sys.modules if name.startswith("asrkit.pipeline.report")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert "'plot' extra" in refusal("report", small)


def test_a_moved_folder_gives_every_figure_and_needs_nothing_else(moved):
    page = Page(moved)
    assert not page.run.stderr and "Left out" not in page.notices
    figures = {name: len(page.section(name).findall(".//svg")) for name in ("scenes", "weights", "gaps", "training")}
    assert figures == {"scenes": 1, "weights": 1, "gaps": 1, "training": 2}
    assert {"a", "b", "c", "d"} <= set(map(text, page.section("weights").iter("text")))

    ids = {element.get("id") for element in page.root.iter()}
    links = re.findall(r'(?:href="|src="|url\()([^")]*)', page.source)
    assert links and all(link.startswith("data:") or link.removeprefix("#") in ids for link in links)
    assert page.root.find(".//script") is None

    order = [row[0] for row in rows(page.section("stages"))]
    assert order.index("more.npz") < order.index("tuned.npz") < order.index("hidden.npz") < order.index("asynchronous")
    leaves = [text(leaf.find("bdi")) for leaf in page.section("scenes").iterfind(".//div[@class='leaf']")]
    assert [leaf.replace(": ", "=").replace(" ", "") for leaf in leaves] == list(
        Model.load(moved / "tree.npz").density.scenes
    )


def test_a_curve_credits_passes_to_the_stage_that_made_them(moved):
    (picture,), _ = training.likelihood_curves(Folder(moved))
    passes = Model.load(moved / "tuned.npz").history
    assert picture.title == "more" and f"more ({passes[-1]['log_likelihood']:.2f})" in picture.svg


def test_the_gaps_drawn_are_those_of_decode_and_of_the_table(moved):
    folder = Folder(moved)
    sample = {one.id: one for one in gaps.decoded_sample(folder, folder.records["hidden_words.txt"])}
    decoded = json_lines(
        asrkit("decode", "--model", moved / "hidden.npz", "--data", moved / "lossy", "--format", "json")
    )
    assert any(line["gaps"] for line in decoded)
    for line, said in zip(decoded, read_corpus(moved / "lossy"), strict=True):
        assert np.allclose(sample[said.id].found, [(gap["time"], gap["duration"]) for gap in line["gaps"]])
        assert np.allclose(sample[said.id].true, [list(map(float, said.tags["gaps"].split(":")))])


def test_a_found_gap_accounts_for_one_true_gap():
    assert gaps.matched([(1.0, 0.1), (1.08, 0.2), (3.0, 0.3)], [(1.07, 0.4), (2.8, 0.5)]) == [(0.2, 0.4)]
    assert gaps.matched([], [(1.0, 0.1)]) == []


def test_the_weight_map_ranks_states_by_how_their_scenes_differ():
    density = SynchronousMixtures.of(random_mixtures(np.random.default_rng(0), [2] * 4, 2), ["f", "m"], 0)
    first = np.array([0.7, 0.3, 0.9, 0.1, 0.5, 0.5, 0.99, 0.01])
    density = replace(density, weights=np.stack([first, 1 - first]))
    assert scenes.telling_states(density, np.arange(3)) == {"least": 2, "median": 0, "most": 1}


def test_a_spectrogram_puts_a_tone_at_its_time_and_pitch():
    time = np.arange(8000) / 8000
    decibels = utterance.spectrogram(1000 * np.sin(2 * np.pi * 1000 * time) * (time > 0.6), 8000)
    assert 4000 * decibels[:, -50].argmax() / (len(decibels) - 1) == 1000
    assert np.argmax(decibels.max(axis=0) > -6) / decibels.shape[1] == pytest.approx(0.6, abs=0.005)


def test_inspect_plots_an_utterance_with_its_words(tones, moved, tmp_path):
    def labels(path, *flags):
        asrkit("inspect", path, "--plot", tmp_path / "plot.svg", *flags)
        return Counter(element.text for element in ElementTree.parse(tmp_path / "plot.svg").iterfind(".//{*}text"))

    said, model = read_corpus(tones / "data/test")[0], ["--model", tones / "model.npz"]
    drawn = labels(tones / "data/test", "--utterance", said.id, *model)
    assert drawn >= Counter([*said.words, *said.words, "kHz", "phones", "said", "recognised"])
    drawn = labels(said.audio, *model)
    assert drawn >= Counter(said.words) and "said" not in drawn
    assert "features, standardised" in labels(moved / "lossy", "--utterance", said.id, "--model", moved / "hidden.npz")


def test_inspect_plots_what_cannot_be_aligned_and_refuses_what_it_cannot_plot(tones, tmp_path):
    plot, data = ["--plot", tmp_path / "plot.png"], tmp_path / "data"
    write(data / "wav.scp", f"u {read_corpus(tones / 'data/test')[0].audio}\n")
    write(data / "text", "u sideways\n")
    assert "lacks 'sideways'" in asrkit("inspect", data, *plot, "--model", tones / "model.npz").stderr
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")

    soundfile.write(tmp_path / "empty.wav", np.zeros(0), 8000)
    assert "no samples" in refusal("inspect", tmp_path / "empty.wav", *plot)
    assert "--utterance must say" in refusal("inspect", tones / "data", *plot)
    assert "Did you mean 's1-1'" in refusal("inspect", tones / "data", *plot, "--utterance", "s1-1x")
    assert ".png, .svg or .pdf" in refusal("inspect", data, "--plot", tmp_path / "plot.txt")
    assert "need --plot" in refusal("inspect", data, "--utterance", "u")


def test_inspect_counts_a_codebook_once(tones, tmp_path):
    out = tmp_path / "shared.npz"
    asrkit(
        "init",
        "semicontinuous",
        "--data",
        tones / "feats/dev",
        "--model",
        tones / "model.npz",
        "--codebook",
        8,
        "--out",
        out,
    )
    (found,) = json_lines(asrkit("inspect", out, "--json"))
    assert found["gaussians"] == found["units"]["a"]["gaussians"] == 8


def test_inspect_shows_scenes_and_their_search_only_where_there_are_some(tmp_path):
    plain = replace(random_model(np.random.default_rng(0), lexicon_of("ab a b")), tuned={"loop": Search()})
    plain.save(tmp_path / "plain.npz")
    replace(plain, density=SynchronousMixtures.of(plain.density, ["snr=5", "snr=10"], 0)).save(tmp_path / "scenes.npz")
    assert not re.search("scene|switch", asrkit("inspect", tmp_path / "plain.npz").stdout)
    assert re.search(r"scene_beam(.|\n)*scene 2 +snr=10", asrkit("inspect", tmp_path / "scenes.npz").stdout)
