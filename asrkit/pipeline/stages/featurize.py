import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed
from asrkit.base.parallel import ordered_map
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.data import Utterance, read_corpus, subsets
from asrkit.frontend.batch import Batch
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures, write_features
from asrkit.pipeline.stage import Context, Part, Shardable

log = logging.getLogger(__name__)


class Featurize(Shardable, Frontend):
    """Compute features.

    The output is a data directory too, with the same subsets inside it.

    Example: asrkit featurize --data data --out feats
    """

    data: Path = setting(REQUIRED, "A data directory of audio.")

    def run(self, out: Path, context: Context) -> None:
        source = context.portion(AudioFeatures(read_corpus(self.data), Frontend.within(self)))
        utterances = source.utterances
        context.failures.total = len(utterances)
        unheard: list[str] = []

        def batches() -> Iterator[Batch]:
            for batch in ordered_map(source.load, source.chunks(), context.jobs, "featurizing"):
                context.failures.report_each(batch.problems)
                unheard.extend(_without_speech(batch))
                yield batch

        entries = write_features(out, source.frontend, batches(), {} if context.shard else self._subsets(utterances))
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

    def merge(self, parts: Sequence[Part], out: Path, context: Context) -> None:
        utterances = {utterance.id: utterance for utterance in read_corpus(self.data)}
        stores = [(StoredFeatures(part.path), part) for part in parts if part.places]
        frontend = stores[0][0].frontend
        for store, part in stores:
            if differences := frontend.differences(store.frontend):
                raise AsrkitError(f"this shard is stale: {'; '.join(differences)}", part.path, cure="Run it again.")
        batches = (
            store.load(chunk) for store, part in stores for chunk in store.chunks([utterances[u] for u in part.places])
        )
        write_features(out, frontend, batches, self._subsets(list(utterances.values())))

    def _subsets(self, utterances: Sequence[Utterance]) -> dict[str, list[Utterance]]:
        """The data directories inside this one whose utterances are all among its own."""
        signals = {(utterance.id, utterance.span, utterance.audio and utterance.audio.name) for utterance in utterances}
        found = {}
        for folder in subsets(self.data):
            members = read_corpus(folder)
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
