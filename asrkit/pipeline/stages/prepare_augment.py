from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from asrkit.base.errors import AsrkitError
from asrkit.base.parallel import ordered_map
from asrkit.base.randomness import generator
from asrkit.base.settings import REQUIRED, setting
from asrkit.corpus.augmentation import Augmentation, vocoder
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Request, import_corpus
from asrkit.corpus.signals import SignalReader, lowest_rate
from asrkit.formats.audio import write_audio
from asrkit.pipeline.stage import Context, OverUtterances
from asrkit.pipeline.stages.corpora import write_corpora

_UTTERANCES_PER_RECORDING = 32
_Copies = dict[str, list[Utterance]]  # by the original's id


class Augment(OverUtterances, Augmentation):
    """Copy training speech at other speeds, tempos and pitches.

    An utterance is replaced by a copy for each combination of the values, so list 1 (or, for pitch, 0) to keep it as it
    is too. A copy keeps its speaker. If the source has subsets, only those whose names start with train change.

    Example: asrkit prepare augment data --speed 0.9,1,1.1 --out augmented
    """

    source: Path = setting(REQUIRED, "A data directory of audio.")
    sample_rate: int | None = setting(None, "The copies' rate. By default, the data's lowest.", ge=4000, le=96_000)
    seed: int = setting(0, "Seed of all random choices.")

    def check(self) -> None:
        Augmentation.check(self)

    def run(self, out: Path, context: Context) -> None:
        source = import_corpus("kaldi", Request(self.source, out))
        sets = source.subsets or {"train": source.utterances}
        training = {name for name in sets if Path(name).name.startswith("train")}
        if not training:
            raise AsrkitError("there is no subset named train", self.source, cure="Give the subset to copy as SOURCE.")
        originals = {utterance.id: utterance for name in training for utterance in sets[name]}
        copies = self._copies(sorted(originals.values(), key=lambda u: (str(u.audio), u.id)), out / "audio", context)

        others = {utterance.id for name in sets.keys() - training for utterance in sets[name]}
        everything = {u.id: u for u in source.utterances if u.id in others or u.id not in originals}
        known, made = {utterance.id for utterance in source.utterances}, set()
        for name, members in copies.items():
            for copy in members:
                if copy.id in made or (copy.id != name and copy.id in known):
                    cure = "Start from data that has not been augmented, and give all the values at once."
                    raise AsrkitError(f"two utterances would get the id '{copy.id}'", self.source, cure=cure)
                made.add(copy.id)
                everything[copy.id] = copy
        changed = {name: [copy for u in sets[name] for copy in copies.get(u.id, ())] for name in training}
        write_corpora(out, list(everything.values()), {name: changed.get(name, sets[name]) for name in source.subsets})

    def _copies(self, originals: Sequence[Utterance], folder: Path, context: Context) -> _Copies:
        if any(change.needs_vocoder for change in self.changes()):
            vocoder()  # librosa loads lazily, which threads must not race to do
        rate, starts = self.sample_rate or lowest_rate(originals), range(0, len(originals), _UTTERANCES_PER_RECORDING)
        folder.mkdir()

        def one(number: int) -> tuple[_Copies, dict[str, AsrkitError]]:
            members = originals[starts[number] : starts[number] + starts.step]
            return self._record(members, rate, folder / f"augmented{number + 1:04d}.wav")

        context.failures.total = len(originals)
        copies: _Copies = {}
        for made, problems in ordered_map(one, range(len(starts)), context.jobs, "augmenting"):
            copies |= made
            context.failures.report_each(problems)
        context.failures.check()
        return copies

    def _record(self, members: Sequence[Utterance], rate: int, path: Path) -> tuple[_Copies, dict[str, AsrkitError]]:
        """Write the changed copies end to end. Returns all the copies, and the utterances that could not be used."""
        reader, end, problems = SignalReader(rate), 0, {}
        pieces: list[np.ndarray] = []
        made: _Copies = {}
        for utterance in members:
            changes = self.drawn(generator(self.seed, "augment", utterance.id))
            try:
                signals = {change: change.applied(reader.read(utterance), rate) for change in changes if change.label}
            except AsrkitError as error:
                problems[utterance.id] = error
                continue
            made[utterance.id] = []
            for change in changes:
                copy = replace(utterance, speaker=utterance.voice, tags={**utterance.tags, **self.tags(change)})
                if change in signals:
                    start, end = end, end + len(signals[change])
                    copy = replace(copy, id=utterance.id + change.label, audio=path, span=(start / rate, end / rate))
                made[utterance.id].append(copy)
            pieces += signals.values()
        if pieces:
            write_audio(path, np.concatenate(pieces), rate)
        return made, problems


STAGE = Augment
