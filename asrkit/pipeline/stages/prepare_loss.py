import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.randomness import generator
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import Utterance, read_corpus, subsets
from asrkit.frontend.batch import Batch
from asrkit.frontend.known_gaps import TAG, written
from asrkit.frontend.loss import gaps_of, lost_block, lost_packets
from asrkit.frontend.store import StoredFeatures, write_features
from asrkit.pipeline.stage import Context, Stage

log = logging.getLogger(__name__)


class Loss(Stage):
    """Lose frames, as a bad channel does: one block in each utterance, or packets in bursts.

    The output holds the features that arrived, with the same subsets. Only utt2gaps says where the others were.

    Example: asrkit prepare loss feats/test --max-block 40 --copies 5 --out lossy
    """

    source: Path = setting(REQUIRED, "A data directory of features.")
    max_block: tuple[int, ...] = setting((), "Lose a block of 1 to this many frames; 0 for none. Each gets its copies.")
    bad_share: float | None = setting(
        None, "Lose packets instead: the share of the time that the Gilbert-Elliott channel is bad.", ge=0, lt=1
    )
    burst: float = setting(4.0, "The mean number of packets for which it stays bad.", ge=1, le=1e6)
    packet: int = setting(2, "Frames in a packet.", ge=1, le=10_000)
    bad_loss: float = setting(1.0, "The probability of losing a packet while the channel is bad.", ge=0, le=1)
    good_loss: float = setting(0.0, "The same while it is good.", ge=0, le=1)
    copies: int = setting(
        1, "Send each utterance this many times. Copies are named ID-1, ID-2 and so on.", ge=1, le=1000
    )
    seed: int = setting(0, "Seed of the losses.")

    def check(self) -> None:
        if bool(self.max_block) == (self.bad_share is not None):
            raise SettingError("max_block", "or 'bad_share' must be given, and not both")
        if min(self.max_block, default=0) < 0:
            raise SettingError("max_block", "cannot be negative")
        for key in ("burst", "packet", "bad_loss", "good_loss"):
            if self.max_block and getattr(self, key) != getattr(Loss, key):
                raise SettingError(key, "is for packet loss", cure="Give --bad-share in place of --max-block.")
        if self.bad_share and self.bad_share > self.burst / (self.burst + 1):
            most = f"{self.burst / (self.burst + 1):.3g}"
            raise SettingError("bad_share", f"can be {most} at most, since a good packet comes between two bursts")

    def run(self, out: Path, context: Context) -> None:
        source, tally = StoredFeatures(self.source), Counter[str]()
        if any(utterance.tags.get(TAG, "none") != "none" for utterance in source.utterances):
            raise AsrkitError("these features have gaps already", self.source, cure="Start from the whole ones.")
        blocks: list[int | None] = [block for block in self.max_block or [None] for _ in range(self.copies)]
        # The subsets are written last, when the batches have filled them.
        members: dict[str, list[Utterance]] = {}
        homes: dict[str, list[str]] = {utterance.id: [] for utterance in source.utterances}
        for folder in subsets(self.source):
            name, inside = folder.relative_to(self.source).as_posix(), [u.id for u in read_corpus(folder)]
            if not set(inside) <= set(homes):
                raise AsrkitError(f"this subset has utterances that {self.source} lacks", folder)
            members[name] = []
            for key in inside:
                homes[key].append(name)

        def batches() -> Iterator[Batch]:
            for chunk in source.chunks():
                batch = source.load(chunk).whole
                for copy, block in enumerate(blocks, 1):
                    sent = self._sent(batch, block, f"-{copy}" * (len(blocks) > 1), source.frontend.frame_seconds)
                    tally.update(sent=len(batch.frames), lost=len(batch.frames) - len(sent.frames))
                    for old, new in zip(chunk, sent.utterances, strict=True):
                        for home in homes[old.id]:
                            members[home].append(new)
                    yield sent

        entries = write_features(out, source.frontend, batches(), members)
        share = 100 * tally["lost"] / max(tally["sent"], 1)
        log.info("%s lost %s, or %.1f%%", counted(len(entries), "utterance"), counted(tally["lost"], "frame"), share)

    def _sent(self, batch: Batch, block: int | None, suffix: str, frame_seconds: float) -> Batch:
        """What arrives. It keeps nothing of the whole batch, nor of the audio, from which the gaps could be told."""
        utterances, losses = [], []
        for utterance, frames in zip(batch.utterances, batch.lengths.tolist(), strict=True):
            name = utterance.id + suffix
            losses.append(self._lost(frames, block, generator(self.seed, "loss", name)))
            tags = {**utterance.tags, TAG: written(gaps_of(losses[-1]), frame_seconds)}
            if len(self.max_block) > 1:
                tags["max_block"] = str(block)
            speaker = utterance.voice if suffix else utterance.speaker
            utterances.append(replace(utterance, id=name, speaker=speaker, tags=tags, audio=None, span=None))
        kept, problems = batch.keeping(~np.concatenate(losses)), batch.problems.items()
        return Batch(utterances, kept.frames, kept.offsets, {key + suffix: why for key, why in problems}, kept.speech)

    def _lost(self, frames: int, block: int | None, random: np.random.Generator) -> np.ndarray:
        if block is not None:
            return lost_block(frames, block, random)
        losses = self.good_loss, self.bad_loss
        return lost_packets(frames, self.packet, self.bad_share or 0, self.burst, losses, random)


STAGE = Loss
