"""A Multi-CAST corpus of spontaneous speech, such as the Persian one, in CLDF: long recordings, in segments."""

import logging
import re
from pathlib import Path

from asrkit.base.errors import AsrkitError, Place, listed
from asrkit.corpus.data import Utterance, as_id, parse_span
from asrkit.corpus.importers import Imported, Request, audio_files
from asrkit.corpus.normalization import plain_words
from asrkit.formats.table import Row, read_table

log = logging.getLogger(__name__)

# The annotators' marks that are not speech: the = before a clitic, and stray tags such as :p.
_ANNOTATION = re.compile(r"=|(?<!\S):\w+")


def read(request: Request) -> Imported:
    home = request.source / "cldf"
    texts = {row["id"]: row for _, row in _rows(home / "texts.csv", "id", "speaker", "speaker_gender")}
    # A recording is mc_LANGUAGE_TEXT. If it is there twice, the WAV sorts last and wins.
    recordings = {path.stem.split("_", 2)[-1]: path for path in audio_files(home)}
    utterances, unheard = [], set()
    for place, row in _rows(home / "utterances.csv", "id", "text_id", "primary_text", "audio_start", "audio_end"):
        if (name := row["text_id"]) not in texts:
            raise AsrkitError(f"the text '{name}' is not in texts.csv", place, cure="Copy the corpus again.")
        if name not in recordings:
            unheard.add(name)
            continue
        if not (row["audio_start"].isdecimal() and row["audio_end"].isdecimal()):
            raise AsrkitError("Audio_Start and Audio_End must be whole milliseconds", place)
        span = parse_span(str(int(row["audio_start"]) / 1000), str(int(row["audio_end"]) / 1000), place)
        words = plain_words(word.strip("'") for word in _ANNOTATION.sub("", row["primary_text"]).split())
        speaker, gender = as_id(texts[name]["speaker"]) or name, texts[name]["speaker_gender"][:1].lower()
        tags = {"gender": gender} if gender else {}
        utterances.append(Utterance(as_id(row["id"]), recordings[name], words, speaker, tags, span, place))
    if unheard:
        log.warning("these texts have no recording, and are left out: %s", listed(sorted(unheard)))
    return Imported(utterances)


def _rows(path: Path, *columns: str) -> list[tuple[Place, Row]]:
    if not path.is_file():
        raise AsrkitError(f"this is not a Multi-CAST corpus: it has no cldf/{path.name}", path.parents[1])
    rows = read_table(path, lambda names: set(columns) <= set(names))
    if rows is None:
        raise AsrkitError(f"found no header with the columns {listed(columns)}", path, cure="Copy the corpus again.")
    return rows
