"""Training, development and test sets with no speaker in common."""

from collections import defaultdict
from collections.abc import Sequence

from asrkit.base.errors import AsrkitError, counted
from asrkit.base.randomness import generator
from asrkit.corpus.data import Utterance

Subsets = dict[str, list[Utterance]]


def shuffled_speakers(utterances: Sequence[Utterance], seed: int) -> list[list[str]]:
    """The speakers of each gender, in a random order that does not depend on who else is there."""
    if unknown := [u.id for u in utterances if u.speaker is None]:
        raise AsrkitError(
            f"a split by speaker needs everyone's speaker, and that of '{unknown[0]}' is not known",
            cure="Give each speaker a subfolder, or use --speaker-pattern, a speaker column or a utt2spk file.",
        )
    genders = defaultdict(list)
    for speaker, gender in {u.voice: u.tags.get("gender", "") for u in utterances}.items():
        genders[gender].append(speaker)
    return [sorted(genders[name], key=lambda s: generator(seed, "split", s).random()) for name in sorted(genders)]


def hold_out(utterances: Sequence[Utterance], size: float, seed: int) -> tuple[list[Utterance], list[Utterance]]:
    """(kept, held out), with the genders in proportion. `size` is a number of speakers or, below 1, their share."""
    groups = shuffled_speakers(utterances, seed)
    total = sum(map(len, groups))
    wanted = max(1, round(size * total)) if size < 1 else int(size)
    if wanted >= total:
        raise AsrkitError(f"holding out {wanted} of {counted(total, 'speaker')} leaves nobody to train on")
    ranked = sorted(((place + 0.5) / len(group), speaker) for group in groups for place, speaker in enumerate(group))
    held = {speaker for _, speaker in ranked[:wanted]}
    return [u for u in utterances if u.voice not in held], [u for u in utterances if u.voice in held]


def with_development(sets: Subsets, size: float, seed: int) -> Subsets:
    """Move some training speakers to `dev`. `train_dev` is the two together, for a last round of training."""
    if not size:
        return sets
    train, dev = hold_out(sets["train"], size, seed)
    # Other versions of the training set, such as train_clean, lose the same speakers.
    held = {utterance.voice for utterance in dev}
    others = {name: [u for u in sets[name] if u.voice not in held] for name in sets if name.startswith("train_")}
    return {**sets, **others, "train": train, "dev": dev, "train_dev": sets["train"]}


def folds(utterances: Sequence[Utterance], count: int, dev: float, seed: int) -> Subsets:
    """foldN/train and foldN/test, such that every speaker is tested exactly once."""
    speakers = [speaker for group in shuffled_speakers(utterances, seed) for speaker in group]
    if count > len(speakers):
        raise AsrkitError(f"{counted(len(speakers), 'speaker')} cannot make {count} folds")
    result = {}
    for fold in range(count):
        tested = set(speakers[fold::count])
        sets = {
            "train": [u for u in utterances if u.voice not in tested],
            "test": [u for u in utterances if u.voice in tested],
        }
        for name, members in with_development(sets, dev, seed + fold + 1).items():
            result[f"fold{fold + 1}/{name}"] = members
    return result
