"""All that is wrong with a corpus, a lexicon and a language model.

The readers, the front end and the graph compiler are those of training, told to go on after a problem.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError, Place, counted, listed
from asrkit.base.parallel import ordered_map
from asrkit.base.problems import reporting
from asrkit.corpus.data import Utterance, is_data_directory, read_corpus, subsets
from asrkit.corpus.recordings import count_rates, several_rates
from asrkit.formats.arpa import read_arpa
from asrkit.frontend.batch import FeatureSource
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.settings import Frontend
from asrkit.frontend.store import StoredFeatures, has_features
from asrkit.graph.compile import compile_graph
from asrkit.graph.language import read_grammar, require_shared_words, unpronounced
from asrkit.graph.lexicon import Lexicon, Spellings, read_lexicon
from asrkit.graph.shapes import Layout
from asrkit.graph.topology import Topology
from asrkit.graph.tying import Tying
from asrkit.graph.words import transcripts
from asrkit.search.alignment import NO_TRANSCRIPT
from asrkit.search.decoder import too_short
from asrkit.training.flat_start import PHONE_STATES

_NAMED = 30


def _role(folder: Path) -> str:
    """What a data directory is for, by the start of its name."""
    name = folder.resolve().name.lower()
    return "dev" if name.startswith(("dev", "val")) else "test" if name.startswith(("test", "eval")) else "train"


def _identity(utterance: Utterance) -> tuple[object, ...]:
    """The same for an utterance in a corpus and in its subsets."""
    return utterance.id, utterance.audio and utterance.audio.resolve(), utterance.span, utterance.words


class Checker:
    """An error stops a command or loses an utterance. A warning makes for a worse recogniser, or a misleading score."""

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs
        self.errors: list[AsrkitError] = []
        self.warnings: list[AsrkitError] = []
        self.utterances = 0
        self._model: Model | None = None
        self._lexicon: Lexicon | None = None

    def run(
        self, data: Sequence[Path], lexicon: Path | None, lm: Path | None, grammar: Path | None, model: Path | None
    ) -> None:
        """A lexicon takes the place of the model's. A check that needs a file that cannot be read is not made."""
        report = self.errors.append
        if model:
            with reporting(report):
                self._model = Model.load(model)
                self._lexicon = None if lexicon else self._model.lexicon
        if lexicon:
            with reporting(report):
                self._lexicon = read_lexicon(lexicon, report)
                self._check_units_exist(self._lexicon, lexicon)
        training = self._check_data(data)
        if self._lexicon and training:
            self._check_units_heard(self._lexicon, training, lexicon or model)
        said = Lexicon.whole_words(word for utterance in training for word in utterance.words or ())
        # With neither a lexicon nor a model, `init` would make a model of the transcripts' words.
        known = self._lexicon if lexicon or model else said if said.entries else None
        if lm:
            with reporting(report):
                self._check_lm(lm, known, training)
        if grammar and known:
            with reporting(report):
                read_grammar(grammar, known, report)
        self.errors = list({str(error): error for error in self.errors}.values())

    def _check_units_exist(self, lexicon: Lexicon, path: Path) -> None:
        if self._model and (absent := sorted(set(lexicon.units) - set(self._model.topology.units))):
            self._model = None
            raise AsrkitError(f"the model lacks {counted(len(absent), 'unit')}: {listed(absent, _NAMED)}", path)

    def _check_data(self, data: Sequence[Path]) -> list[Utterance]:
        """Returns the utterances that are for training."""
        folders: dict[Path, Path] = {}
        for path in data:
            inside = subsets(path)
            for folder in inside if inside and not is_data_directory(path) else [path, *inside]:
                folders.setdefault(folder.resolve(), folder)
        corpora: dict[Path, list[Utterance]] = {}
        for folder in folders.values():
            with reporting(self.errors.append):
                corpora[folder] = read_corpus(folder, self.errors.append)
        parts = {
            folder: members
            for folder, members in corpora.items()
            if not any(folder in other.parents for other in corpora)
        }
        self._check_speakers(parts)

        identities = {folder: [_identity(u) for u in members] for folder, members in corpora.items()}
        held_out = {key for folder in parts if _role(folder) != "train" for key in identities[folder]}
        held_out -= {key for folder in parts if _role(folder) == "train" for key in identities[folder]}
        seen: set[tuple[object, ...]] = set()
        training: list[Utterance] = []
        tested: list[Utterance] = []
        for folder, members in corpora.items():
            fresh = [(key, u) for key, u in zip(identities[folder], members, strict=True) if key not in seen]
            seen.update(identities[folder])
            for key, utterance in fresh:
                (tested if key in held_out else training).append(utterance)
            self._check_transcripts(folder, members)
            with reporting(self.errors.append):
                self._check_signals(folder, [utterance for _, utterance in fresh])
        self.utterances = len(seen)
        self._check_words(training, tested)
        return training

    def _check_speakers(self, corpora: Mapping[Path, Sequence[Utterance]]) -> None:
        for one, other in combinations(corpora, 2):
            # train_dev is meant to hold dev, and the folds of a cross-validation are meant to overlap.
            if one.parent != other.parent or _role(one) == _role(other):
                continue
            if one.name in other.name.split("_") or other.name in one.name.split("_"):
                continue
            if shared := sorted({u.voice for u in corpora[one]} & {u.voice for u in corpora[other]}):
                cause = f"it shares {counted(len(shared), 'speaker')} with {other}: {listed(shared, _NAMED)}"
                self.warnings.append(AsrkitError(cause, one, cure="Error rates will be lower than on new voices."))

    def _check_transcripts(self, folder: Path, utterances: Sequence[Utterance]) -> None:
        missing = [utterance.id for utterance in utterances if utterance.words is None]
        if len(missing) == len(utterances):
            cure = "These utterances can be decoded, but not trained on or scored."
            self.warnings.append(AsrkitError("there are no transcripts", folder / "text", cure=cure))
        else:
            self.errors += [AsrkitError(f"utterance {name}: {NO_TRANSCRIPT}", folder / "text") for name in missing]

    def _check_words(self, training: Sequence[Utterance], tested: Sequence[Utterance]) -> None:
        lexicon = self._lexicon or Lexicon.whole_words(word for u in training for word in u.words or ())
        lexicon.require_words(training, self.errors.append)
        if lexicon.entries and (unknown := lexicon.unknown_words(tested)):
            where = "the lexicon" if self._lexicon else "the training transcripts"
            cause = f"{counted(len(unknown), 'held-out word')} missing from {where}: {listed(unknown, _NAMED)}"
            cure = "A word with no pronunciation can never be recognised."
            self.warnings.append(AsrkitError(cause, next(iter(unknown.values())).place, cure=cure))

    def _source(self, folder: Path, utterances: Sequence[Utterance]) -> FeatureSource | None:
        if has_features(folder):
            stored = StoredFeatures(folder)
            if self._model:
                with reporting(self.errors.append):
                    self._model.require_features(stored, folder)
            stored.utterances = utterances
            return stored
        heard = [utterance for utterance in utterances if utterance.audio]
        rates = count_rates(heard)
        frontend = self._model.frontend if self._model else Frontend()
        if frontend.sample_rate is None:
            frontend = replace(frontend, sample_rate=min(rates, default=8000))
        if len(rates) > 1:
            cure = f"All are resampled to {frontend.rate} Hz."
            self.warnings.append(AsrkitError(several_rates(rates), folder, cure=cure))
        if rates and min(rates) < frontend.rate:
            cause = f"some audio is at {min(rates)} Hz, and lacks the upper bands of the model's {frontend.rate} Hz"
            self.warnings.append(AsrkitError(cause, folder))
        # Dither would hide silence.
        return AudioFeatures(heard, replace(frontend, dither=0)) if heard else None

    def _check_signals(self, folder: Path, utterances: Sequence[Utterance]) -> None:
        if not utterances or (source := self._source(folder, utterances)) is None:
            return
        lexicon = self._lexicon or Lexicon.whole_words(word for u in utterances for word in u.words or ())
        if self._model and self._lexicon:
            topology, tying = self._model.topology, self._model.tying
        else:
            topology, tying = Layout().build(dict.fromkeys(lexicon.units, PHONE_STATES))

        def problems(chunk: Sequence[Utterance]) -> list[AsrkitError]:
            batch, found = source.load(chunk), []
            for index, (utterance, needed) in enumerate(
                zip(chunk, _needs(chunk, lexicon, topology, tying), strict=True)
            ):
                frames = batch.features(index)
                place: Place | Path | None = utterance.place or folder
                if utterance.id in batch.problems:
                    problem = batch.problems[utterance.id]
                elif len(frames) < needed:
                    problem = too_short(len(frames), needed)
                elif len(frames) > 1 and utterance.words != () and np.ptp(frames, axis=0).max() < 1e-4:
                    problem, place = "it is silent: every frame is the same", utterance.audio or folder
                else:
                    continue
                found.append(AsrkitError(f"utterance {utterance.id}: {problem}", place))
            return found

        for found in ordered_map(problems, source.chunks(), self.jobs, "checking"):
            self.errors += found

    def _check_units_heard(self, lexicon: Lexicon, training: Sequence[Utterance], path: Path | None) -> None:
        said = {lexicon.find(word) for utterance in training for word in utterance.words or ()} - {None}
        users = defaultdict(list)
        for word, variants in lexicon.entries.items():
            for unit in {unit for variant in variants for unit in variant.units}:
                users[unit].append(word)
        silences = (self._model.topology.silence if self._model else Layout().silence).units
        unheard = sorted(unit for unit, words in users.items() if said.isdisjoint(words) and unit not in silences)
        if said and unheard:
            examples = listed((f"{unit} (in {users[unit][0]})" for unit in unheard), _NAMED)
            cure = "Add utterances that have them, or write those words with other units."
            cause = f"{counted(len(unheard), 'unit')} with no training data: {examples}"
            self.warnings.append(AsrkitError(cause, path, cure=cure))

    def _check_lm(self, path: Path, lexicon: Lexicon | None, training: Sequence[Utterance]) -> None:
        words = read_arpa(path, self.errors.append).vocabulary
        if lexicon is None:
            return
        require_shared_words(words, lexicon, path)
        if unknown := unpronounced(words, lexicon):
            cause = f"{counted(len(unknown), 'word')} with no pronunciation: {listed(unknown, _NAMED)}"
            self.warnings.append(AsrkitError(cause, path, cure="The decoder leaves them out. Add them to the lexicon."))
        spellings = Spellings(words)
        if absent := sorted({word for u in training for word in u.words or () if not spellings.find(word)}):
            cause = f"it lacks {counted(len(absent), 'word')} of the transcripts: {listed(absent, _NAMED)}"
            self.warnings.append(AsrkitError(cause, path, cure="`asrkit lm --lexicon` includes every word."))


def _needs(utterances: Sequence[Utterance], lexicon: Lexicon, topology: Topology, tying: Tying) -> list[float]:
    """The fewest frames in which each can say those of its words that have a pronunciation."""
    sentences = [[name for word in utterance.words or () if (name := lexicon.find(word))] for utterance in utterances]
    if not any(sentences):
        return [0] * len(sentences)
    graph = compile_graph(transcripts(sentences), lexicon, topology, tying)
    return [graph.fewest_frames(part) for part in range(len(sentences))]
