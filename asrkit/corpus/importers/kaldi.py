"""A Kaldi data directory, or a folder of them such as train and test."""

from functools import partial

from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import Utterance, is_data_directory, read_corpus, subsets
from asrkit.corpus.importers import Imported, Request


def read(request: Request) -> Imported:
    corpus = partial(read_corpus, commands=request.commands)
    sets = {path.relative_to(request.source).as_posix(): corpus(path) for path in subsets(request.source)}
    whole = corpus(request.source) if is_data_directory(request.source) or not sets else []
    everything: dict[str, Utterance] = {utterance.id: utterance for utterance in whole}
    for name, members in sets.items():
        for utterance in members:
            first = everything.setdefault(utterance.id, utterance)
            if first.audio and utterance.audio and first.audio.resolve() != utterance.audio.resolve():
                raise AsrkitError(
                    f"the id '{utterance.id}' also names other audio, {first.audio}",
                    request.source / name,
                    cure="Prepare the data directories one at a time.",
                )
    return Imported(list(everything.values()), sets)
