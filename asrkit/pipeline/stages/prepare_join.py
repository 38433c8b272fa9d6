from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.base.parallel import ordered_map
from asrkit.base.randomness import generator
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, import_corpus
from asrkit.corpus.joining import Joining
from asrkit.corpus.signals import SignalReader, lowest_rate
from asrkit.formats.audio import write_audio
from asrkit.pipeline.stage import Context
from asrkit.pipeline.stages.corpora import MakesCorpus


class Join(MakesCorpus, Joining):
    """Join isolated words of one speaker into strings.

    Clips are joined only if they have the same tags and lie in the same subsets. The output also holds the new audio,
    and the time of each clip of one word in words.ctm.

    Example: asrkit prepare join digits --max-words 7 --out strings
    """

    source: Path = setting(REQUIRED, "A data directory of audio, with speakers and transcripts.")

    def check(self) -> None:
        MakesCorpus.check(self)
        Joining.check(self)

    def corpus(self, out: Path, context: Context) -> Imported:
        source = import_corpus("kaldi", Request(self.source, out))
        rate = self.sample_rate or lowest_rate(source.utterances)
        plan = self._plan(source)
        (out / "audio").mkdir()

        def one(name: str) -> tuple[Utterance, list[str]]:
            clips, reader = plan[name], SignalReader(rate)
            signals = [_samples(reader, clip) for clip in clips]
            samples, times = self.joined(signals, rate, generator(self.seed, "join", name))
            path = out / "audio" / f"{name.replace('/', '%2F')}.wav"
            write_audio(path, samples, rate)
            words = tuple(word for clip in clips for word in clip.words or ())
            lines = [
                f"{name} 1 {start:.3f} {end - start:.3f} {clip.words[0]}"
                for clip, (start, end) in zip(clips, times, strict=True)
                if clip.words and len(clip.words) == 1
            ]
            return replace(clips[0], id=name, audio=path, words=words, span=None), lines

        made = list(ordered_map(one, list(plan), context.jobs, "joining"))
        strings = source.mapped({plan[string.id][0].id: [string] for string, _ in made})
        return replace(strings, files={"words.ctm": [line for _, lines in made for line in lines]})

    def _plan(self, source: Imported) -> dict[str, list[Utterance]]:
        """The clips of each string, by its id."""
        homes = defaultdict(list)
        for name, members in source.subsets.items():
            for clip in members:
                homes[clip.id].append(name)
        groups = defaultdict(list)
        for clip in sorted(source.utterances, key=lambda clip: clip.id):
            if clip.speaker is None or clip.words is None:
                raise AsrkitError(f"'{clip.id}' needs a speaker and a transcript to be joined", self.source)
            groups[clip.speaker, tuple(homes[clip.id]), tuple(sorted(clip.tags.items()))].append(clip)
        plan: dict[str, list[Utterance]] = {}
        made: Counter[str] = Counter()
        for (speaker, *_), clips in groups.items():
            for string in self.strings(clips, generator(self.seed, "strings", clips[0].id)):
                made[speaker] += 1
                plan[f"{speaker}-{made[speaker]:04d}"] = string
        return plan


def _samples(reader: SignalReader, clip: Utterance) -> np.ndarray:
    samples = reader.read(clip)
    if not len(samples):
        raise AsrkitError(f"'{clip.id}' has no samples", clip.audio)
    return samples


STAGE = Join
