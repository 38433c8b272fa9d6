"""Chosen words, cut out of longer utterances by their times. The cuts are segments: no audio is copied."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from asrkit.base.errors import AsrkitError
from asrkit.base.settings import SettingError, Settings, setting
from asrkit.corpus.data import Utterance
from asrkit.formats.audio import duration
from asrkit.formats.transcripts import Span


class Cutting(Settings):
    words: tuple[str, ...] = setting((), "The words to cut out, in any letter case. By default, all.")
    min_words: int = setting(1, "Leave out runs of fewer such words in a row.", ge=1)
    max_words: int = setting(1, "Most words in a cut. A longer run is shared evenly among several.", ge=1)
    margin: float = setting(0.0, "Seconds of the pause on each side to keep, at most.", ge=0)
    pad: float = setting(0.0, "Seconds to add on each side, even if another word is there.", ge=0)

    def check(self) -> None:
        if self.min_words > self.max_words:
            raise SettingError("min_words", f"cannot exceed max_words, {self.max_words}")

    def cuts(self, utterance: Utterance, spans: Sequence[Span]) -> list[Utterance]:
        """Each keeps the speaker and tags, and adds the place of its first word to the id."""
        runs = list(self._runs(spans))
        if not runs:
            return []
        if utterance.audio is None:
            raise AsrkitError("it has features but no audio")
        offset, end = utterance.span or (0.0, -1.0)
        length = (end if end > 0 else duration(utterance.audio)) - offset
        if spans[-1].end > length + 0.05:
            raise AsrkitError(f"its words run to {spans[-1].end:g} s, its audio to {length:g} s")
        cuts = []
        for run in runs:
            earliest = spans[run.start - 1].end if run.start else 0
            latest = spans[run.stop].start if run.stop < len(spans) else length
            start = max(max(spans[run.start].start - self.margin, earliest) - self.pad, 0)
            stop = min(min(spans[run[-1]].end + self.margin, latest) + self.pad, length)
            if stop <= start:
                raise AsrkitError(f"the word '{spans[run.start].label}' has no duration")
            words, span = tuple(spans[n].label for n in run), (round(offset + start, 6), round(offset + stop, 6))
            cuts.append(replace(utterance, id=f"{utterance.id}-{run.start + 1:03d}", words=words, span=span))
        return cuts

    def _runs(self, spans: Sequence[Span]) -> Iterator[range]:
        wanted, start = {word.casefold() for word in self.words}, 0
        for stop in range(len(spans) + 1):
            if stop < len(spans) and (not wanted or spans[stop].label.casefold() in wanted):
                continue
            pieces = -(-(stop - start) // self.max_words)
            for piece in range(pieces):
                run = range(start + (stop - start) * piece // pieces, start + (stop - start) * (piece + 1) // pieces)
                if len(run) >= self.min_words:
                    yield run
            start = stop + 1
