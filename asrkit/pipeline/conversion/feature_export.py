"""Feature sets written as a data directory, HTK files, a Kaldi archive or a NumPy array."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.outputs import new_file, new_folder
from asrkit.corpus.data import Utterance, write_corpus
from asrkit.formats import audio, kaldi
from asrkit.formats.htk_features import Features, Kind, feature_bytes
from asrkit.formats.htk_lists import read_script, script_line
from asrkit.formats.mlf import Label, mlf_lines
from asrkit.formats.text import write_lines
from asrkit.frontend.batch import Batch
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures, write_features
from asrkit.pipeline.conversion.feature_import import FEATURE_KINDS, Item, Transcripts, located, read_items, through
from asrkit.pipeline.conversion.frontends import TICKS_PER_MS, read_analysis
from asrkit.pipeline.conversion.request import Request

log = logging.getLogger(__name__)

_USUAL_PERIOD = 10 * TICKS_PER_MS
_BATCH_UTTERANCES = 32


def convert_features(request: Request) -> None:
    texts = [folder / "text" for folder in request.paths("kaldi data") if (folder / "text").is_file()]
    transcripts = Transcripts([*texts, *request.paths("mlf", "lines")])
    if request.sources[0].kind == "script" and _lists_audio(request.source):
        _write_audio_corpus(request, transcripts)
        return
    analysis = read_analysis(request.frontends) if request.frontends else None
    utterances: list[Utterance] = []

    def items() -> Iterator[Item]:
        frames = 0
        for item in read_items([source for source in request.sources if source.kind in FEATURE_KINDS]):
            item = through(analysis, item) if analysis else item
            utterances.append(transcripts.add_to(item.utterance))
            frames += len(item.frames)
            yield item._replace(utterance=utterances[-1])
        transcripts.report()
        sizes = counted(len(utterances), "utterance"), counted(frames, "frame"), item.frames.shape[1]
        log.info("%s, %s of %d values", *sizes)

    if request.to == "data":
        _write_data(request, items(), analysis.frontend if analysis else None)
    elif request.to == "ark":
        _write_kaldi(request, items(), utterances)
    elif request.to == "scp" or (request.to == "htk" and request.to_folder):
        _write_htk_files(request, items(), utterances)
    else:
        _write_one(request, items())


def _lists_audio(script: Path) -> bool:
    return any(Path(entry.file).suffix.lower() in audio.SUFFIXES for entry in read_script(script)[:1])


def _write_audio_corpus(request: Request, transcripts: Transcripts) -> None:
    if request.to != "data" or request.frontends or len(request.paths(*FEATURE_KINDS)) > 1:
        raise AsrkitError(
            "this script lists audio, so it converts only to a data directory, by itself and without --frontend",
            request.source,
            cure="Convert it to a folder, and run `asrkit featurize` on that.",
        )
    utterances: dict[str, Utterance] = {}
    for name, file, span, place in read_script(request.source):
        if span or name in utterances:
            problem = "a range of samples cannot be converted" if span else f"the id '{name}' comes twice"
            raise AsrkitError(problem, place, cure="`asrkit prepare table` takes ids, starts and ends.")
        utterances[name] = transcripts.add_to(Utterance(name, located(file, request.source, place)))
    transcripts.report()
    with new_folder(request.dest) as folder:
        write_corpus(folder, utterances.values())
    log.info("%s of audio", counted(len(utterances), "utterance"))


def _write_data(request: Request, items: Iterator[Item], frontend: Frontend | None) -> None:
    first = next(items)
    items = chain([first], items)
    if frontend is None and request.sources[0].kind == "features":
        frontend = StoredFeatures(request.source).frontend
    if frontend is None:
        if not TICKS_PER_MS <= (period := first.period or _USUAL_PERIOD) <= 500 * TICKS_PER_MS:
            raise AsrkitError(f"frames must be 1 to 500 ms apart, not {period / TICKS_PER_MS:g}", first.place)
        frontend = Frontend(kind="external", shift_ms=period / TICKS_PER_MS)

    def batches() -> Iterator[Batch]:
        while some := list(islice(items, _BATCH_UTTERANCES)):
            yield Batch.of([item.utterance for item in some], [item.frames for item in some])

    with new_folder(request.dest) as folder:
        write_features(folder, frontend, batches())


def _htk_bytes(item: Item, compress: bool) -> bytes:
    return feature_bytes(Features(item.frames, item.kind or Kind("USER"), item.period or _USUAL_PERIOD), compress)


def _write_one(request: Request, items: Iterator[Item]) -> None:
    item, *more = islice(items, 2)
    if more:
        raise AsrkitError(
            "this file holds one utterance, and there are more", request.dest, cure="Name a folder, a .scp or an .ark."
        )
    with new_file(request.dest) as temporary, temporary.open("wb") as file:
        if request.to == "npy":
            np.save(file, item.frames)
        else:
            file.write(_htk_bytes(item, request.compress))


def _write_htk_files(request: Request, items: Iterable[Item], utterances: Sequence[Utterance]) -> None:
    """A folder of ID.htk with files.scp and words.mlf. For NAME.scp, the folder is NAME-htk."""
    home = request.dest.with_name(f"{request.dest.stem}-htk") if request.to == "scp" else request.dest
    script = []
    with new_folder(home) as folder:
        for item in items:
            name = f"{item.utterance.id}.htk"
            if set(name) & set("/\\=\0") or (folder / name).exists():
                raise AsrkitError(f"the id '{item.utterance.id}' cannot name a file of its own", item.place)
            (folder / name).write_bytes(_htk_bytes(item, request.compress))
            script.append(script_line(home.resolve() / name))
        write_lines(folder / "files.scp", script)
        if words := {u.id: [Label(word) for word in u.words] for u in utterances if u.words is not None}:
            write_lines(folder / "words.mlf", mlf_lines(words))
    if request.to == "scp":
        request.write(script)
        log.info("the files are in %s", home)


def _write_kaldi(request: Request, items: Iterable[Item], utterances: Sequence[Utterance]) -> None:
    """NAME.ark with NAME.scp, or a Kaldi data directory."""

    def script(temporary: Path, archive: Path) -> list[str]:
        offsets = kaldi.write_archive(temporary, ((item.utterance.id, item.frames) for item in items), request.compress)
        return [f"{key} {archive.resolve()}:{offsets[key]}" for key in sorted(offsets)]

    if not request.to_folder:
        if request.dest.exists() and not request.dest.is_file():
            raise AsrkitError("an archive must go to a file, since its script points into it", request.dest)
        with new_file(request.dest) as temporary:
            request.write_beside({".scp": script(temporary, request.dest)})
        return
    with new_folder(request.dest) as folder:
        write_lines(folder / "feats.scp", script(folder / "feats.ark", request.dest / "feats.ark"))
        write_corpus(folder, (Utterance(u.id, None, u.words, u.voice, u.tags) for u in utterances))
        spoken = defaultdict(list)
        for utterance in utterances:
            spoken[utterance.voice].append(utterance.id)
        write_lines(folder / "spk2utt", (" ".join([speaker, *sorted(spoken[speaker])]) for speaker in sorted(spoken)))
