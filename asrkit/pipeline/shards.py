"""One stage's work in several processes that never meet, as make and array jobs run them, and the merging of it.

A shard's output has a hidden record beside it, which says what was run, on which utterances, and from what inputs.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asrkit.base.errors import AsrkitError, listed
from asrkit.base.outputs import new_file, require_spared
from asrkit.corpus.data import Utterance
from asrkit.formats.archive import damage_named, read_header, require, write_header
from asrkit.frontend.batch import Batch, FeatureSource
from asrkit.pipeline.fingerprint import Fingerprints, changed_settings, digest
from asrkit.pipeline.stage import STAGES, Context, Part, Shardable, kind_of, stage_class, write_output

VERSION = 1
_AGAIN = "Run it again, and then merge."


def _record_of(out: Path) -> Path:
    out = out.resolve()
    return out.with_name(f".{out.name}.shard.json")


class _Portion:
    """A FeatureSource of some of another's chunks. They stay whole, so no result depends on the number of shards."""

    def __init__(self, source: FeatureSource, chunks: list[list[Utterance]]) -> None:
        self.frontend, self.dimension, self._source, self._chunks = source.frontend, source.dimension, source, chunks
        ids = {utterance.id for chunk in chunks for utterance in chunk}
        self.utterances: Sequence[Utterance] = [u for u in source.utterances if u.id in ids]

    def chunks(self) -> list[list[Utterance]]:
        return self._chunks

    def load(self, chunk: Sequence[Utterance]) -> Batch:
        return self._source.load(chunk)


@dataclass
class Shard:
    """Number `index`, from 1, of `count`."""

    stage: Shardable
    index: int
    count: int
    _share: dict[str, Any] = field(default_factory=dict)

    def portion(self, source: FeatureSource) -> FeatureSource:
        chunks = source.chunks()
        own = chunks[(self.index - 1) * len(chunks) // self.count : self.index * len(chunks) // self.count]
        place = {utterance.id: number for number, utterance in enumerate(source.utterances)}
        places = {utterance.id: place[utterance.id] for chunk in own for utterance in chunk}
        self._share = {"total": len(place), "places": places, "fingerprint": Fingerprints(only=places).of(self.stage)}
        return _Portion(source, own)

    def run(self, out: Path, context: Context) -> None:
        """The record comes first, since make takes a shard for finished as soon as its output is there."""

        def write(draft: Path, context: Context) -> None:
            self.stage.run(draft, context)
            if draft.is_file() or draft.is_dir():
                self._write_record(_record_of(out), _content(draft), context)

        require_spared([path for paths in self.stage.inputs().values() for path in paths], out)
        write_output(self.stage, out, context, write)
        context.failures.check()

    def _write_record(self, path: Path, content: str, context: Context) -> None:
        inputs = {
            key: [str(path.absolute()) for path in paths]
            if isinstance(getattr(self.stage, key), tuple)
            else str(paths[0].absolute())
            for key, paths in self.stage.inputs().items()
        }
        header = {
            "kind": kind_of(self.stage),
            "settings": changed_settings(self.stage),
            "inputs": inputs,
            "index": self.index,
            "count": self.count,
            "content": content,
            "failures": context.failures.reasons,
            "notes": context.notes,
        }
        with new_file(path) as temporary:
            write_header(temporary, "shard", VERSION, {**header, **self._share})


def _content(out: Path) -> str:
    fingerprints = Fingerprints()
    files = sorted(path for path in out.iterdir() if path.name[0] != ".") if out.is_dir() else [out]
    return digest([fingerprints.content(path) for path in files])


@dataclass(frozen=True)
class _Finished:
    """A shard as its record describes it."""

    part: Part
    stage: Shardable
    index: int
    count: int
    total: int
    fingerprint: str
    failures: dict[str, str]

    def __str__(self) -> str:
        return f"shard {self.index}/{self.count}"


def _read(path: Path) -> _Finished:
    from pydantic import TypeAdapter

    if not path.exists():
        raise AsrkitError("this shard is missing", path, cure="See whether its job failed. " + _AGAIN)
    if not (record := _record_of(path)).is_file():
        raise AsrkitError(
            f"this is not a finished shard: there is no {record.name} beside it",
            path,
            cure="A command with --shard and --out writes both. If you move one, move the other.",
        )
    header = read_header(record, "shard", VERSION)
    with damage_named(record, "shard"):
        if header["content"] != _content(path):
            raise AsrkitError("this shard is damaged, or has changed since it was made", path, cure=_AGAIN)
        require(header["kind"] in STAGES and issubclass(stage_class(header["kind"]), Shardable), "its kind is unknown")
        stage = TypeAdapter(stage_class(header["kind"])).validate_python({**header["settings"], **header["inputs"]})
        assert isinstance(stage, Shardable)
        part = Part(path, {name: int(place) for name, place in header["places"].items()}, dict(header["notes"]))
        numbers = int(header["index"]), int(header["count"]), int(header["total"])
        return _Finished(part, stage, *numbers, header["fingerprint"], dict(header["failures"]))


def gather(paths: Sequence[Path]) -> tuple[Shardable, list[Part], Context]:
    """The stage that made these shards, their parts in order, and a context to merge them in.

    They must be one whole set, made from the inputs as those are now.
    """
    shards = sorted(map(_read, paths), key=lambda shard: shard.index)
    first, known = shards[0], dict[str, list[Any]]()
    for shard, before in zip(shards[1:], shards, strict=False):
        if difference := _difference(shard, first):
            raise AsrkitError(
                f"{shard} does not belong with {first.part.path}: {difference}",
                shard.part.path,
                cure="Make all the shards with the same command, but for the I of --shard I/N, and --out.",
            )
        if shard.index == before.index:
            raise AsrkitError(f"{shard} is given twice, also as {before.part.path}", shard.part.path)
    if missing := sorted(set(range(1, first.count + 1)) - {shard.index for shard in shards}):
        raise AsrkitError(
            f"shards are missing: {listed(f'{index}/{first.count}' for index in missing)}",
            cure="See whether their jobs failed. Run them, and then merge.",
        )
    stage = first.stage
    for path in (path for paths in stage.inputs().values() for path in paths if not path.exists()):
        raise AsrkitError("the shards were made from this, and it is gone", path, cure="Put it back, and then merge.")
    stale = [s.part.path for s in shards if s.fingerprint != Fingerprints(known, s.part.places).of(stage)]
    times = Counter(name for shard in shards for name in shard.part.places)
    # An edit elsewhere in the corpus can move the borders between shards.
    if not stale and list(times.values()) != [1] * first.total:
        stale = [shard.part.path for shard in shards]
    if stale:
        raise AsrkitError(
            f"shards are stale: the {' or '.join(stage.inputs())} changed after they were made: {listed(stale)}",
            cure="Run them again, and then merge.",
        )
    context = Context(fingerprint=Fingerprints(known).of(stage), failures=stage.failures())
    context.failures.total = first.total
    for shard in shards:
        context.failures.report_each(shard.failures)
    return stage, [shard.part for shard in shards], context


def _difference(shard: _Finished, other: _Finished) -> str | None:
    if type(shard.stage) is not type(other.stage):
        return f"it comes from {kind_of(shard.stage)}, not {kind_of(other.stage)}"
    if shard.count != other.count:
        return f"that is one of {other.count}"
    keys = [key for key, value in vars(shard.stage).items() if value != getattr(other.stage, key)]
    return f"they differ in {listed(keys)}" if keys else None
