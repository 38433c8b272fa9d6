"""A folder of noise recordings, for `prepare noise`. They have no transcripts, and a recording's stem is its name."""

from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.importers.folder import names_for


def read(request: Request) -> Imported:
    files = audio_files(request.source, request.suffixes)
    names = names_for(files, request.source.absolute())
    return Imported([Utterance(name, path) for name, path in zip(names, files, strict=True)])
