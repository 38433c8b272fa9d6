import logging
from dataclasses import replace
from pathlib import Path

from asrkit.base.errors import AsrkitError, counted, listed, suggest
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, import_corpus
from asrkit.corpus.normalization import plain_words
from asrkit.corpus.selection import capped, check_tags, with_tags
from asrkit.corpus.splits import Subsets
from asrkit.pipeline.stage import Context
from asrkit.pipeline.stages.corpora import MakesCorpus

log = logging.getLogger(__name__)


class Merge(MakesCorpus):
    """Merge data directories, or select from one.

    Subsets of the same name are merged too. No audio is copied.

    Example: asrkit prepare merge an4 --add fsdd --normalize-text --per-speaker 50 --out both
    """

    source: Path = setting(REQUIRED, "A data directory of audio.")
    add: tuple[Path, ...] = setting((), "A further data directory.")
    subsets: tuple[str, ...] = setting((), "Keep only these subsets.")
    speakers: tuple[str, ...] = setting((), "Keep only these speakers.")
    where: dict[str, tuple[str, ...]] = setting({}, "Keep only the utterances with TAG=VALUE,VALUE.")
    per_speaker: int | None = setting(None, "Keep at most this many of a speaker's utterances.", ge=1)
    normalize_text: bool = setting(False, "Make the transcripts lower case, and take the punctuation off the words.")
    spelling: dict[str, str] = setting({}, "Then replace words, as OLD=NEW.")
    tags: dict[str, str] = setting({}, "TAG=VALUE for the utterances that lack the tag.")
    prefix: str = setting("", "Put this before every id and speaker.")

    def check(self) -> None:
        super().check()
        check_tags(self.tags)
        if any(character.isspace() for character in self.prefix):
            raise SettingError("prefix", "cannot hold a space")

    def corpus(self, out: Path, context: Context) -> Imported:
        merged = self._merged(out)
        kept = self._selected(merged)
        if len(kept) < len(merged.utterances):
            log.info("keeping %d of %s", len(kept), counted(len(merged.utterances), "utterance"))
        if self.subsets:
            merged = replace(merged, subsets={name: merged.subsets[name] for name in self.subsets})
        result = merged.mapped({utterance.id: [self._edited(utterance)] for utterance in kept})
        words = {word for utterance in result.utterances for word in utterance.words or ()}
        if twice := sorted(word for word in words if word != word.lower() and word.lower() in words):
            log.warning("these words are also spelt in lower case: %s; --normalize-text unifies them", listed(twice))
        return result

    def _merged(self, out: Path) -> Imported:
        utterances: list[Utterance] = []
        sets: Subsets = {}
        homes: dict[str, Path] = {}
        for path in (self.source, *self.add):
            corpus = import_corpus("kaldi", Request(path, out))
            for utterance in corpus.utterances:
                if utterance.audio is None:
                    raise AsrkitError(f"'{utterance.id}' has no audio", path, cure="Merge before `asrkit featurize`.")
                if utterance.id in homes:
                    raise AsrkitError(
                        f"the id '{utterance.id}' is also in {homes[utterance.id]}",
                        path,
                        cure="Rename one side first: asrkit prepare merge DIR --prefix NAME- --out RENAMED",
                    )
                homes[utterance.id] = path
            utterances += corpus.utterances
            for name, members in corpus.subsets.items():
                sets.setdefault(name, []).extend(members)
        return Imported(utterances, sets)

    def _selected(self, merged: Imported) -> list[Utterance]:
        kept = merged.utterances
        for key, known in ("subsets", set(merged.subsets)), ("speakers", {u.voice for u in kept}):
            for name in getattr(self, key):
                if name not in known:
                    raise SettingError(key, f"names '{name}', which the data lacks", cure=suggest(name, known))
        if self.subsets:
            inside = {utterance.id for name in self.subsets for utterance in merged.subsets[name]}
            kept = [utterance for utterance in kept if utterance.id in inside]
        kept = [u for u in with_tags(kept, self.where) if not self.speakers or u.voice in self.speakers]
        if not kept:
            raise AsrkitError("no utterance meets all the conditions", self.source)
        return capped(kept, self.per_speaker, self.seed) if self.per_speaker else kept

    def _edited(self, utterance: Utterance) -> Utterance:
        words = plain_words(utterance.words) if self.normalize_text and utterance.words else utterance.words
        return replace(
            utterance,
            id=self.prefix + utterance.id,
            speaker=utterance.speaker and self.prefix + utterance.speaker,
            words=words and tuple(new for word in words for new in self.spelling.get(word, word).split()),
            tags={**self.tags, **utterance.tags},
        )


STAGE = Merge
