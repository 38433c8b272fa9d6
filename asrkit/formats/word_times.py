"""Word times, read back from the CTM or the JSON that `align` and `decode` write."""

import json
import math
from pathlib import Path

from asrkit.base.errors import AsrkitError
from asrkit.formats.nist import parse_ctm, without_comments
from asrkit.formats.text import read_lines
from asrkit.formats.transcripts import Span


def read_word_times(path: Path) -> dict[str, list[Span]]:
    """Each utterance's words in order of time. Scores are not kept."""
    lines = without_comments(list(read_lines(path)))
    if not lines or not lines[0][1].startswith("{"):
        labelled = parse_ctm(lines).items()
        return {name: [Span(w.name, w.start or 0.0, w.end or 0.0, 0.0) for w in words] for name, (words, _) in labelled}
    times = {}
    for place, line in lines:
        try:
            record = json.loads(line)
            spans = [Span(str(w["word"]), float(w["start"]), float(w["end"]), 0.0) for w in record["words"]]
            times[str(record["id"])] = sorted(spans, key=lambda span: span.start)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise AsrkitError("this is not a line of JSON as `asrkit align` writes it", place) from None
        if not all(0 <= span.start <= span.end < math.inf for span in spans):
            raise AsrkitError("a word ends before it starts, or starts before zero", place)
    return times
