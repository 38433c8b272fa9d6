"""What the stages that write a data directory share: its subsets, and splits by speaker."""

import logging
from pathlib import Path

from asrkit.base.errors import counted
from asrkit.base.settings import SettingError, setting
from asrkit.corpus.data import Utterance, write_corpus
from asrkit.corpus.importers import Imported
from asrkit.corpus.splits import Subsets, folds, hold_out, with_development
from asrkit.formats.text import write_lines
from asrkit.pipeline.stage import Context, Stage

log = logging.getLogger(__name__)


def write_corpora(out: Path, everything: list[Utterance], sets: Subsets) -> None:
    """A data directory, with one inside it for each subset."""
    for name, members in {"": everything, **sets}.items():
        write_corpus(out / name, members, root=out)
        speakers = {utterance.speaker for utterance in members if utterance.speaker}
        log.info("%s: %s, %s", name or "all", counted(len(members), "utterance"), counted(len(speakers), "speaker"))


class MakesCorpus(Stage):
    """A stage that writes a data directory, and may split it by speaker."""

    test: float = setting(0, "Speakers to hold out for testing: their number or, below 1, their share.", ge=0, le=1e9)
    dev: float = setting(0, "Training speakers to hold out for development, in the same way.", ge=0, le=1e9)
    folds: int | None = setting(None, "Split all the speakers into this many folds.", ge=2)
    seed: int = setting(0, "Seed of all random choices.")

    def check(self) -> None:
        if self.folds and self.test:
            raise SettingError("test", "cannot be combined with folds, which have test sets of their own")
        for key in ("test", "dev"):
            if getattr(self, key) > 1 and getattr(self, key) % 1:
                raise SettingError(key, "must be a whole number of speakers, or a share below 1")

    def corpus(self, out: Path, context: Context) -> Imported:
        """New audio goes under `out`."""
        raise NotImplementedError

    def run(self, out: Path, context: Context) -> None:
        corpus = self.corpus(out, context)
        sets = self._split(corpus.utterances, corpus.subsets)
        write_corpora(out, corpus.utterances, sets)
        for name, lines in corpus.files.items():
            write_lines(out / name, lines)
        trained, tested = ({utterance.speaker for utterance in sets.get(name, ())} for name in ("train", "test"))
        if (trained & tested) - {None}:
            log.warning("the corpus's own train and test sets share speakers; --test N or --folds N keeps them apart")

    def _split(self, everything: list[Utterance], own: Subsets) -> Subsets:
        if self.folds:
            return folds(everything, self.folds, self.dev, self.seed)
        if self.test:
            own = dict(zip(("train", "test"), hold_out(everything, self.test, self.seed), strict=True))
        if self.dev and own and ("dev" in own or "train" not in own):
            raise SettingError("dev", f"does not fit the corpus's own subsets: {', '.join(own)}")
        return with_development(own or {"train": everything}, self.dev, self.seed + 1) if self.dev else own
