import logging
from collections.abc import Iterator
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.base.parallel import ordered_map
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.data import Utterance, read_corpus, subsets
from asrkit.frontend.batch import Batch
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import write_features
from asrkit.pipeline.stage import Context, OverUtterances

log = logging.getLogger(__name__)


class Featurize(OverUtterances, Frontend):
    """Compute features.

    The output is a data directory too, with the same subsets inside it.

    Example: asrkit featurize --data data --out feats
    """

    data: Path = setting(REQUIRED, "A data directory of audio.")

    def run(self, out: Path, context: Context) -> None:
        utterances = read_corpus(self.data)
        source = AudioFeatures(utterances, Frontend.within(self))
        context.failures.total = len(utterances)
        unheard: list[str] = []

        def batches() -> Iterator[Batch]:
            for batch in ordered_map(source.load, source.chunks(), context.jobs, "featurizing"):
                for name, problem in batch.problems.items():
                    context.failures.report(name, problem)
                unheard.extend(_without_speech(batch))
                yield batch

        entries = write_features(out, source.frontend, batches(), self._subsets(utterances))
        frames = sum(entry.frames for entry in entries.values())
        done = counted(len(utterances) - len(context.failures.reasons), "utterance")
        log.info(
            "%s, %s of %d values, from %d Hz", done, counted(frames, "frame"), source.dimension, source.frontend.rate
        )
        if self.drop_frames:
            log.info("the VAD dropped %s", counted(sum(entry.dropped for entry in entries.values()), "other frame"))
        if self.drop_frames and unheard:
            log.warning(
                "the VAD found no speech in %s, so every frame is kept: %s",
                counted(len(unheard), "utterance"),
                listed(unheard),
            )

    def _subsets(self, utterances: list[Utterance]) -> dict[str, list[Utterance]]:
        """The data directories inside this one whose utterances are all among its own."""
        signals = {(utterance.id, utterance.span, utterance.audio and utterance.audio.name) for utterance in utterances}
        found = {}
        for folder in subsets(self.data):
            if (folder / "features.json").exists():
                continue
            try:
                members = read_corpus(folder)
            except AsrkitError as error:
                log.warning("%s is left out: %s", folder, error)
                continue
            if all((u.id, u.span, u.audio and u.audio.name) in signals for u in members):
                found[folder.relative_to(self.data).as_posix()] = members
            else:
                log.warning("%s is left out: it has utterances that %s lacks", folder, self.data)
        return found


def _without_speech(batch: Batch) -> list[str]:
    if batch.speech is None:
        return []
    framed = [index for index, length in enumerate(batch.lengths) if length]
    return [batch.utterances[index].id for index in framed if not batch.speech[batch.rows(index)].any()]


STAGE = Featurize
