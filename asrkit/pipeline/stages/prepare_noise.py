import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asrkit.base.errors import AsrkitError, suggest
from asrkit.base.parallel import Jobs, ordered_map
from asrkit.base.randomness import generator
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.channels import TELEPHONE_RATE, Channel
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, import_corpus
from asrkit.corpus.mixing import Condition, Mixing, Noise, Speech, mixed, successor
from asrkit.corpus.noises import BABBLE, CLEAN, PARTS, SYNTHETIC, babble, noise_recordings, recorded, synthetic
from asrkit.corpus.selection import with_tags
from asrkit.corpus.signals import SignalReader
from asrkit.corpus.splits import Subsets
from asrkit.formats.audio import write_audio
from asrkit.pipeline.stage import Context, OverUtterances
from asrkit.pipeline.stages.corpora import write_corpora

# A recording is the unit of work, here and in the front end.
_COPIES_PER_RECORDING = 100


class Mix(Mixing):
    """Noisy copies of one subset."""

    subset: str = setting("", "The source's subset: train, dev or test. By default, all of the source.")
    where: dict[str, tuple[str, ...]] = setting({}, "Copy only the utterances with these tags.")
    into: str | None = setting(None, "The subset that the copies go to. By default, one of the same name.")

    def check(self) -> None:
        super().check()
        if self.subset not in PARTS:
            raise SettingError("subset", f"must be train, dev or test, not '{self.subset}'")
        if self.into is not None and (
            not re.fullmatch(r"\w+", self.into) or self.into in ("audio", "text", "segments")
        ):
            raise SettingError("into", f"cannot be '{self.into}'", cure="Use a name such as test_changing.")


class _Copy(NamedTuple):
    id: str
    mix: Mix
    conditions: tuple[Condition, ...]
    tags: dict[str, str]


_Job = list[tuple[Utterance, list[_Copy]]]
_Noises = Mapping[tuple[str, str, Channel], Noise]  # by name, subset and channel


class AddNoise(OverUtterances, Mixing):
    """Copy speech into noise, as the Aurora corpora were made.

    The subsets train, dev and test get separate stretches of each noise. A copy keeps its speaker and gains the tags
    noise, snr and channel. A config can list `mixes`, to treat each subset in its own ways.

    Example: asrkit prepare noise data --noise cafe.ogg --noise rain.ogg --snr clean,20,10,0 --out noisy
    """

    source: Path = setting(REQUIRED, "A data directory of clean speech.")
    noise: tuple[Path, ...] = setting((), "A recording of noise, or a folder of them. Its stem is its name.")
    babble: Path | None = setting(None, "A data directory of speech to sum into the noise named babble.")
    mixes: tuple[Mix, ...] = setting((), "Several ways of mixing, in place of one for all subsets.")
    sample_rate: int = setting(TELEPHONE_RATE, "Speech and noise are resampled to this rate.", ge=4000, le=96_000)
    seed: int = setting(0, "Seed of all random choices.")

    def check(self) -> None:
        Mixing.check(self)
        if self.mixes and Mixing.within(self) != Mixing(tags=self.tags):
            raise SettingError("mixes", "each have their own noises, snr, channel, copies and change: set them there")
        if self.sample_rate != TELEPHONE_RATE and any(mix.channel != "none" for mix in self.mixes or [self]):
            raise SettingError("sample_rate", f"must be {TELEPHONE_RATE}, unless the channel is none")

    def run(self, out: Path, context: Context) -> None:
        source = import_corpus("kaldi", Request(self.source, out))
        recordings = noise_recordings(self.noise)
        if self.babble and BABBLE in recordings:
            raise SettingError("babble", "cannot be combined with a recording that is named babble")
        plan = self._plan(source, [*recordings, *[BABBLE] * bool(self.babble)])
        noises = self._noises([copy for _, copies in plan for copy in copies], recordings, context.jobs)
        jobs = _batched(plan)
        (out / "audio").mkdir()

        def one(number: int) -> tuple[list[tuple[Utterance, Mix]], dict[str, AsrkitError]]:
            return self._record(jobs[number], noises, out / "audio" / f"mixed{number + 1:04d}.wav")

        context.failures.total = len(plan)
        sets: Subsets = defaultdict(list)
        for made, problems in ordered_map(one, range(len(jobs)), context.jobs, "mixing"):
            context.failures.report_each(problems)
            for utterance, mix in made:
                sets[mix.into or mix.subset].append(utterance)
        context.failures.check()
        everything = [utterance for members in sets.values() for utterance in members]
        write_corpora(out, everything, {name: sets[name] for name in sorted(sets) if name})

    def _mixes(self, source: Imported) -> Sequence[Mix]:
        if self.mixes:
            return self.mixes
        names = [name for name in PARTS if name in source.subsets]
        inside = {utterance.id for name in names for utterance in source.subsets[name]}
        if source.subsets and (outside := [u.id for u in source.utterances if u.id not in inside]):
            raise AsrkitError(
                f"'{outside[0]}' is in none of the subsets train, dev and test",
                self.source,
                cure="Mix one subset or fold at a time, or choose with `asrkit prepare merge --subsets`.",
            )
        return [Mix(subset=name, **{**Mixing.within(self).stored(), "tags": {}}) for name in names or [""]]

    def _plan(self, source: Imported, given: Sequence[str]) -> _Job:
        """Each utterance with all its copies, so that it is read and measured once."""
        copies: dict[str, list[_Copy]] = defaultdict(list)
        taken = set()
        for mix in self._mixes(source):
            if mix.subset and mix.subset not in source.subsets:
                raise AsrkitError(f"there is no subset '{mix.subset}'", self.source, cure=suggest("", source.subsets))
            for name in mix.noises:
                if name not in (known := [*given, *SYNTHETIC]):
                    raise SettingError("noises", f"names '{name}', which is not given", cure=suggest(name, known))
            members = with_tags(source.subsets[mix.subset] if mix.subset else source.utterances, mix.where)
            if not members:
                raise SettingError("where", "leaves no utterance")
            conditions = mix.conditions(given)
            for name, dealt in mix.dealt(members, conditions).items():
                for first in dealt:
                    copy = self._copy(name, mix, first, conditions)
                    if copy.id in taken:
                        raise AsrkitError(
                            f"two copies would get the id '{copy.id}'",
                            self.source,
                            cure="Keep the subsets disjoint, and give mixes that overlap different tags.",
                        )
                    taken.add(copy.id)
                    copies[name].append(copy)
        used = [utterance for utterance in source.utterances if utterance.id in copies]
        return [(utterance, copies[utterance.id]) for utterance in sorted(used, key=lambda u: (str(u.audio), u.id))]

    def _copy(self, name: str, mix: Mix, first: Condition, conditions: Sequence[Condition]) -> _Copy:
        heard = [first]
        if mix.change:
            heard.append(successor(first, conditions, generator(self.seed, "change", name, *first)))
        noise, snr = ("+".join(values) for values in zip(*heard, strict=True))
        tags = {"noise": noise, "snr": snr, "channel": mix.channel, **self.tags, **mix.tags}
        label = [name, *(value for tag, value in tags.items() if tag not in ("noise", "snr")), noise]
        return _Copy("-".join(label) + (f"_{snr}" if snr != CLEAN else ""), mix, tuple(heard), tags)

    def _noises(self, copies: Sequence[_Copy], recordings: Mapping[str, Utterance], jobs: Jobs) -> _Noises:
        """A recording is divided among the subsets that use it, so one that only the test set uses is all there."""
        uses = {(c.noise, copy.mix.subset, copy.mix.channel) for copy in copies for c in copy.conditions}

        def one(name: str) -> _Noises:
            parts = [part for part in PARTS if any(use[:2] == (name, part) for use in uses)]
            if name in recordings:
                found = recorded(recordings[name], parts, self.sample_rate)
            elif name == BABBLE and self.babble:
                found = babble(self.babble, parts, self.sample_rate, self.seed)
            else:
                found = {part: synthetic(name, part, self.sample_rate, self.seed) for part in parts}
            return {use: Noise(found[use[1]], use[2]) for use in uses if use[0] == name}

        names = sorted({name for name, _, _ in uses} - {CLEAN})
        return {use: noise for found in ordered_map(one, names, jobs) for use, noise in found.items()}

    def _record(
        self, job: _Job, noises: _Noises, path: Path
    ) -> tuple[list[tuple[Utterance, Mix]], dict[str, AsrkitError]]:
        """Write these copies end to end. Returns them as segments, and the utterances that could not be used."""
        reader, rate = SignalReader(self.sample_rate), self.sample_rate
        pieces, made, problems, end = [], [], {}, 0
        for utterance, copies in job:
            try:
                signals = self._signals(utterance, reader.read(utterance), copies, noises)
            except AsrkitError as error:
                problems[utterance.id] = error
                continue
            for copy, samples in zip(copies, signals, strict=True):
                start, end = end, end + len(samples)
                tags, span = {**utterance.tags, **copy.tags}, (start / rate, end / rate)
                made.append(
                    (
                        replace(utterance, id=copy.id, audio=path, speaker=utterance.voice, tags=tags, span=span),
                        copy.mix,
                    )
                )
            pieces += signals
        if pieces:
            write_audio(path, np.concatenate(pieces), rate)
        return made, problems

    def _signals(
        self, utterance: Utterance, samples: np.ndarray, copies: Sequence[_Copy], noises: _Noises
    ) -> list[np.ndarray]:
        speech = {
            channel: Speech(samples, self.sample_rate, channel, generator(self.seed, "cabin", utterance.voice))
            for channel in {copy.mix.channel for copy in copies}
        }
        signals = []
        for name, mix, conditions, _ in copies:
            layers = [
                None if noise == CLEAN else (noises[noise, mix.subset, mix.channel], float(snr))
                for noise, snr in conditions
            ]
            signals.append(mixed(speech[mix.channel], layers, generator(self.seed, "mix", name)))
        return signals


def _batched(plan: _Job) -> list[_Job]:
    jobs: list[_Job] = []
    size = _COPIES_PER_RECORDING
    for utterance, copies in plan:
        if size >= _COPIES_PER_RECORDING:
            jobs.append([])
            size = 0
        jobs[-1].append((utterance, copies))
        size += len(copies)
    return jobs


STAGE = AddNoise
