"""AN4 from audio to score: a flat start, 7 passes, 4 more at each of 2, 4 and 8 Gaussians, and a word loop."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from contest import Contest, Side, Verdict
from decoders import SEARCH
from featurizing import hcopy
from material import Corpus, Speech, written
from processes import ASRKIT, Command, Step, htk

from asrkit.corpus.data import read_corpus
from asrkit.formats.htk_strings import escape
from asrkit.formats.mlf import Label, mlf_lines
from asrkit.formats.mmf import Hmm, mmf_lines, read_mmf
from asrkit.graph.lexicon import read_lexicon
from asrkit.graph.shapes import Shape

_TOOLS = "HBuild", "HCompV", "HCopy", "HERest", "HHEd", "HLEd", "HResults", "HVite"
_BEAMS = "-t", 250.0, 150.0, 1000.0
_PROTOTYPE = (
    '~o <VECSIZE> 39 <MFCC_0_D_A_Z> ~h "proto" <BEGINHMM> <NUMSTATES> 3',
    f"<STATE> 2 <MEAN> 39 {'0 ' * 39} <VARIANCE> 39 {'1 ' * 39}",
    "<TRANSP> 3 0 1 0 0 0.6 0.4 0 0 0 <ENDHMM>",
)


def contest(corpus: Corpus) -> Contest:
    train = corpus.speech("train")
    # The programs train differently in detail, and the test set is small: the smoke run's has under a hundred words.
    check = partial(_check, 25 if corpus.smoke else 3)
    return Contest(
        "AN4 from audio to score",
        Side("asrkit", True, train, _ours, check),
        [Side("HTK", all(map(htk, _TOOLS)), train, lambda *where: list(_htk(*where)), check)],
        scored=True,
    )


def _ours(train: Speech, out: Path) -> list[Command]:
    corpus = train.corpus
    paths = {"train": train.audio(), "test": corpus.speech("test").audio(), "lexicon": corpus.data() / "lexicon.txt"}
    settings = [f"--set={key}={json.dumps(str(path))}" for key, path in paths.items()]
    recipe = Path(__file__).with_name("htk_schedule.yaml")
    return [[*ASRKIT, "run", recipe, *settings, "--work", out / "work", "--jobs", 1]]


def _htk(train: Speech, out: Path) -> Iterator[Step]:
    """As in the tutorial, the labels get short pauses after pass 3 and are realigned after pass 5."""
    test, lexicon = train.corpus.speech("test"), read_lexicon(train.corpus.data() / "lexicon.txt")
    for speech in (train, test):
        utterances = read_corpus(speech.audio())
        written(out / f"{speech.part}.scp", (f'"{out}/{u.id}.htk"' for u in utterances))
        written(out / f"{speech.part}.mlf", mlf_lines({u.id: list(map(Label, u.words or ())) for u in utterances}))
        yield hcopy(speech, out)
    spoken = [f"{escape(word)} {' '.join(v.units)}" for word, variants in lexicon.entries.items() for v in variants]
    short = written(out / "short.dict", (f"{line} sp" for line in spoken))
    edges = ["!ENTER [] sil", "!EXIT [] sil", "!SIL sil"]
    both = written(out / "dict", [*edges, *(f"{line} {pause}" for line in spoken for pause in ("sp", "sil"))])
    words = written(out / "words", map(escape, lexicon.entries))
    units = written(out / "units", [*lexicon.units, "sil", "sp"])
    data, model = ("-S", out / "train.scp"), ("-H", out / "hmmdefs")

    def passes(count: int, labels: str) -> list[Command]:
        return [[htk("HERest"), *_BEAMS, "-I", out / labels, *data, *model, "-M", out, units]] * count

    written(out / "proto", _PROTOTYPE)
    yield htk("HCompV"), "-f", 0.01, "-m", *data, "-M", out, out / "proto"
    yield partial(_clone, out, list(lexicon.units))
    for labels, edits, count in (("joined.mlf", ["DE sp"], 3), ("paused.mlf", [], 2)):
        script = written(out / f"{labels}.led", ["EX", "IS sil sil", *edits])
        yield htk("HLEd"), "-l", "*", "-d", short, "-i", out / labels, script, out / "train.mlf"
        yield from passes(count, labels)
    align = "-a", "-m", "-b", "!SIL", "-o", "SWT", "-y", "lab", "-I", out / "train.mlf"
    yield htk("HVite"), *align, *_BEAMS, *data, *model, "-l", "*", "-i", out / "aligned.mlf", both, units
    yield from passes(2, "aligned.mlf")
    for size in (2, 4, 8):
        yield htk("HHEd"), *model, "-M", out, written(out / f"{size}.hed", [f"MU {size} {{*.state[2-4].mix}}"]), units
        yield from passes(4, "aligned.mlf")

    weight, penalty = SEARCH["an4"]
    yield htk("HBuild"), "-t", "!ENTER", "!EXIT", words, out / "loop.slf"
    search = "-w", out / "loop.slf", "-t", 250.0, "-s", weight, "-p", penalty
    yield htk("HVite"), *search, "-S", out / "test.scp", *model, "-l", "*", "-i", out / "found.mlf", both, units
    yield htk("HResults"), "-I", out / "test.mlf", words, out / "found.mlf"


def _clone(out: Path, phones: list[str]) -> None:
    """The flat models, in the shapes of htk_schedule.yaml, from the prototype to which HCompV gave the moments."""
    models = read_mmf([out / "proto", out / "vFloors"])
    flat = models.hmms.pop("proto").states[0]
    shapes = {**dict.fromkeys(phones, Shape()), "sil": Shape(arcs=(("1", "3", 0.2), ("3", "1", 0.2)))}
    for name, shape in shapes.items():
        models.hmms[name] = Hmm(tuple(replace(flat) for _ in range(3)), shape.matrix(3, ""))
    pause = Shape(stay=0.5, arcs=(("enter", "exit", 0.3),))
    models.hmms["sp"] = Hmm(models.hmms["sil"].states[1:2], pause.matrix(1, ""))
    written(out / "hmmdefs", mmf_lines(models))


def _error_rate(out: Path) -> float:
    if (out / "work").is_dir():
        return json.loads((out / "work/results.json").read_text())["results"][0]["wer"]
    accuracy = re.search(r"Acc=(\S+)", (out / "log").read_text())
    return 100 - float(accuracy[1] if accuracy else "nan")


def _check(slack: float, ours: Path, theirs: Path) -> Verdict:
    first, second = _error_rate(ours), _error_rate(theirs)
    return Verdict(abs(first - second) <= slack, f"WER {second:.2f}")
