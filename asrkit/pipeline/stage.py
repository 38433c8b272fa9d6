"""A stage is a typed function from input paths and settings to one output. Commands and recipes both run stages."""

import dataclasses
import importlib
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.outputs import checkpoint_of, new_file, new_folder, require_spared
from asrkit.base.parallel import Jobs
from asrkit.base.settings import Settings, setting, without_none

if TYPE_CHECKING:
    from asrkit.frontend.batch import FeatureSource

_COMMANDS = ("prepare", "featurize", "init", "train", "cluster", "lm", "tune", "decode", "align", "score")
# A recipe's `run:` names. The kind `cluster phones` is the STAGE of the module stages/cluster_phones.py.
STAGES = [
    module.stem.replace("_", " ")
    for module in sorted(Path(__file__).with_name("stages").glob("*.py"))
    if module.stem.split("_")[0] in _COMMANDS
]
FOLDER, MODEL = "", ".npz"
# What a stage takes from a data directory: everything, all but the transcripts, or all but the audio and features.
Reading = Literal["all", "signals", "labels"]


def stage_class(kind: str) -> "type[Stage]":
    return importlib.import_module(f"asrkit.pipeline.stages.{kind.replace(' ', '_')}").STAGE


def kind_of(stage: "Stage") -> str:
    return type(stage).__module__.rpartition(".")[2].replace("_", " ")


def variants(command: str) -> list[str]:
    """The second words of a command's kinds of stage."""
    return [kind.split()[1] for kind in STAGES if kind.startswith(f"{command} ")]


@dataclass
class Context:
    """What a stage is told, which does not change its output, and what it reports besides that output.

    `out` is the name that the output will get. `notes` are kept with the record of a recipe's stage or of a shard.
    `upstream` gives those of the stage that made an input. `shard` picks this process's utterances.
    """

    jobs: Jobs = 1
    fingerprint: str = ""
    failures: Failures = field(default_factory=Failures)
    notes: dict[str, Any] = field(default_factory=dict)
    upstream: dict[Path, dict[str, Any]] = field(default_factory=dict)
    out: Path | None = None
    shard: "Callable[[FeatureSource], FeatureSource] | None" = None

    def portion(self, source: "FeatureSource") -> "FeatureSource":
        if self.shard is None:
            return source
        self.failures.whole = len(source.utterances)
        return self.shard(source)


class Stage(Settings):
    """Every field that holds a path is an input. The class's docstring is the subcommand's help."""

    # Inputs that are looked through or referred to rather than read, so that where they lie matters.
    sources: ClassVar[tuple[str, ...]] = ()
    # Inputs of which only a part is read, so that an edit of the rest reruns nothing.
    reads: ClassVar[Mapping[str, Reading]] = {}
    # Keys that mean something only in a recipe, and so have no flag.
    recipe_keys: ClassVar[tuple[str, ...]] = ()

    @property
    def suffix(self) -> str:
        """That of the output file, or FOLDER."""
        return FOLDER

    @property
    def copies_audio(self) -> bool:
        """Whether it reads the audio in its sources, instead of only referring to it."""
        return False

    def writes_folder(self, out: Path) -> bool:
        return self.suffix == FOLDER

    def prepare_inputs(self) -> None:
        """Called before the inputs are fingerprinted."""

    def run(self, out: Path, context: Context) -> None:
        """Write the file `out`, or fill the folder `out`. It gets its real name afterwards."""
        raise NotImplementedError

    def inputs(self) -> dict[str, tuple[Path, ...]]:
        values = {name: getattr(self, name) for name in path_fields(type(self))}
        return {name: value if isinstance(value, tuple) else (value,) for name, value in values.items() if value}

    def failures(self) -> Failures:
        return Failures()


class MakesModel(Stage):
    """A stage whose output is a model."""

    @property
    def suffix(self) -> str:
        return MODEL


class OverUtterances(Stage):
    """A stage that goes on past an utterance that it cannot use."""

    max_failures: float = setting(0.1, "Fail if more than this share of the utterances cannot be used.", ge=0, le=1)

    def failures(self) -> Failures:
        return Failures(self.max_failures)


class Part(NamedTuple):
    """A shard's output; its utterances in the order of work, each with its place among all; and the stage's notes."""

    path: Path
    places: Mapping[str, int]
    notes: Mapping[str, Any]


class Shardable(OverUtterances):
    """A stage that takes --shard. It works on `context.portion` of its utterances."""

    def merge(self, parts: Sequence[Part], out: Path, context: Context) -> None:
        """As `run`, from the outputs of all its shards."""
        raise NotImplementedError


class Printing(Stage):
    """A stage whose command prints its result if it is given no --out."""

    def lines(self, context: Context) -> Iterable[str]:
        raise NotImplementedError

    def run(self, out: Path, context: Context) -> None:
        from asrkit.formats.text import write_lines

        write_lines(out, self.lines(context))


def path_fields(kind: type[Stage]) -> list[str]:
    types = {field.name: without_none(field.type) for field in dataclasses.fields(kind)}
    return [name for name, annotation in types.items() if Path in (annotation, *typing.get_args(annotation))]


def require_apart(stage: Stage, out: Path, others: Iterable[Path] = ()) -> None:
    """A model may be trained in place; any other input would be lost."""
    kept = [path for key, paths in stage.inputs().items() for path in paths if (key, stage.suffix) != ("model", MODEL)]
    require_spared([*kept, *others], out)


def write_output(stage: Stage, out: Path, context: Context, write: Callable[[Path, Context], None]) -> None:
    if str(out) == "-":
        raise AsrkitError("this output cannot go to standard output", cure="Give --out a name.")
    with new_folder(out, context.fingerprint) if stage.writes_folder(out) else new_file(out) as temporary:
        write(temporary, context)


def execute(stage: Stage, out: Path, context: Context, finished: Callable[[], None] = lambda: None) -> None:
    """Run a stage and put its output in place. If too many utterances failed, the rest is kept, and then it raises.

    Otherwise `finished` is called, while there is still a checkpoint for a run that is killed before it returns.
    """
    context.failures, context.out = stage.failures(), None if out.exists() and not out.is_file() else out
    write_output(stage, out, context, stage.run)
    context.failures.check()
    finished()
    if context.out:
        checkpoint_of(context.out).unlink(missing_ok=True)
