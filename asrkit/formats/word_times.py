"""Word times, read back from the CTM or the JSON that `align` and `decode` write."""

import json
import math
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.formats.text import parse_number, read_lines
from asrkit.formats.transcripts import Span


def read_word_times(path: Path) -> dict[str, list[Span]]:
    """Each utterance's words in order of time. Scores are not kept."""
    times: dict[str, list[Span]] = {}
    for place, line in read_lines(path):
        if line.startswith(";;"):
            continue
        if line.startswith("{"):
            try:
                record = json.loads(line)
                name = str(record["id"])
                spans = [Span(str(w["word"]), float(w["start"]), float(w["end"]), 0.0) for w in record["words"]]
            except (ValueError, LookupError, TypeError):
                raise AsrkitError("this is not a line of JSON as `asrkit align` writes it", place) from None
        elif len(fields := line.split()) >= 5:
            name, start = fields[0], parse_number(fields[2], "the start", place)
            spans = [Span(fields[4], start, start + parse_number(fields[3], "the duration", place), 0.0)]
        else:
            raise AsrkitError("expected a line of CTM: utterance channel start duration word", place)
        if not all(0 <= span.start <= span.end < math.inf for span in spans):
            raise AsrkitError("a word ends before it starts, or starts before zero", place)
        times.setdefault(name, []).extend(spans)
    return {name: sorted(spans, key=lambda span: span.start) for name, spans in times.items()}
