import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrkit.base.errors import AsrkitError, suggest
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.corpus.references import read_transcripts
from asrkit.evaluation.printing import alignment_lines, summary_lines
from asrkit.evaluation.scoring import Scores, score
from asrkit.formats.archive import write_header
from asrkit.formats.text import write_lines
from asrkit.pipeline.stage import Context, Printing

VERSION = 1


class Score(Printing):
    """Count word errors, as NIST's sclite does.

    REF and HYP hold lines of `id word word ...`. If REF is a data directory, or the `text` in one, there are also
    figures by speaker and by tag. With --out, the output is a folder.

    Example: asrkit score data/test hyp.txt --against baseline.txt
    """

    reads = dict.fromkeys(("ref", "hyp", "against"), "labels")
    recipe_keys = ("system", "test", "paper")

    ref: tuple[Path, ...] = setting(REQUIRED, "The references.")
    hyp: tuple[Path, ...] = setting(REQUIRED, "The hypotheses.")
    against: tuple[Path, ...] = setting((), "Another system's hypotheses, for a paired test.")
    where: dict[str, tuple[str, ...]] = setting({}, "Score only the utterances with TAG=VALUE,VALUE.")
    table: tuple[str, ...] = setting((), "Two or more tags to tabulate the errors by; the last runs across.")
    case_sensitive: bool = setting(
        False, "Count a difference in letter case, or in the shape of an apostrophe, as an error."
    )
    characters: bool = setting(False, "Count characters instead of words, leaving out the spaces.")
    json: bool = setting(False, "Print JSON.")
    aligned: bool = setting(False, "Print each reference over its hypothesis.")
    confusions: int = setting(10, "Print this many of the commonest confusions.", ge=0)
    system: str | None = setting(None, "The system's name in a recipe's results. By default, the stage's.")
    test: str = setting("test", "The test set's name in a recipe's results.")
    paper: float | None = setting(None, "A published error rate, to show beside this one in a recipe's results.", ge=0)

    def check(self) -> None:
        if len(self.table) == 1:
            raise SettingError("table", "needs at least two tags", cure="Each tag alone gets a table anyway.")

    def lines(self, context: Context) -> Iterator[str]:
        scores = self._scores(self.hyp)
        summary = self._summary(scores)
        if self.json:
            if self.aligned:
                summary["alignments"] = {
                    u.id: c.pairs() for u, c in zip(scores.references, scores.comparisons, strict=True)
                }
            yield json.dumps(summary, ensure_ascii=False)
            return
        yield from summary_lines(summary, self.confusions)
        if self.aligned:
            yield from alignment_lines(scores)

    def run(self, out: Path, context: Context) -> None:
        scores = self._scores(self.hyp)
        summary = self._summary(scores)
        pairs = list(zip(scores.references, scores.comparisons, strict=True))
        write_lines(out / "ref.txt", (" ".join((u.id, *comparison.reference)) for u, comparison in pairs))
        write_lines(out / "hyp.txt", (" ".join((u.id, *comparison.hypothesis)) for u, comparison in pairs))
        write_lines(out / "report.txt", [*summary_lines(summary, self.confusions), *alignment_lines(scores)])
        write_header(out / "score.json", "score", VERSION, summary)

        context.notes["result"] = {
            "system": self.system,
            "test": self.test,
            **{key: summary[key] for key in ("wer", "words", "ci95", "substitutions", "deletions", "insertions")},
            **({"against": summary["against"]} if self.against else {}),
            **({} if self.paper is None else {"paper": self.paper}),
            "ref": "ref.txt",
            "hyp": "hyp.txt",
        }

    def _scores(self, hypotheses: tuple[Path, ...]) -> Scores:
        references, found = read_transcripts(self.ref), {u.id: u.words or () for u in read_transcripts(hypotheses)}
        if not references:
            raise AsrkitError("there are no references to score against", self.ref[0], cure="Write: id word word ...")
        for tag, values in self.where.items():
            if not any(u.tags.get(tag) in values for u in references):
                raise AsrkitError(f"no reference has the tag {tag}={','.join(values)}", self.ref[0])
            others = {u.id for u in references if u.tags.get(tag) not in values}
            references = [u for u in references if u.id not in others]
            found = {name: words for name, words in found.items() if name not in others}
        return score(references, found, self.case_sensitive, self.characters)

    def _summary(self, scores: Scores) -> dict[str, Any]:
        summary = scores.summary()
        if self.against:
            summary["against"] = scores.against(self._scores(self.against))
        for tag in self.table:
            if tag not in scores.tags:
                raise AsrkitError(f"no reference has the tag '{tag}'", self.ref[0], cure=suggest(tag, scores.tags))
        if self.table:
            summary["table"] = scores.crossed(self.table)
        return summary


STAGE = Score
