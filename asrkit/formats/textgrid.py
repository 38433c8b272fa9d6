"""Praat TextGrids."""

from asrkit.formats.transcripts import Transcript


def textgrid(transcript: Transcript) -> str:
    """The long text form, with the tier `words`, and `phones` and `states` if the transcript has them."""
    from praatio.utilities import textgrid_io

    end = round(max(transcript.duration, 0.01), 6)
    tiers = [
        {
            "class": "IntervalTier",
            "name": f"{level}s",
            "xmin": 0.0,
            "xmax": end,
            "entries": [(round(s.start, 6), round(s.end, 6), s.label) for s in spans if s.end > s.start],
        }
        for level, spans in transcript.tiers.items()
        if spans or level == "word"
    ]
    return textgrid_io.getTextgridAsStr({"xmin": 0.0, "xmax": end, "tiers": tiers}, "long_textgrid", True)
