"""Utterances that a command could not use. Each is named; too many make the command fail."""

import logging
from collections.abc import Mapping

from asrkit.base.errors import AsrkitError, counted, listed

log = logging.getLogger(__name__)


class Failures:
    """Report from one thread only, so that the log has the same order on every run."""

    def __init__(self, tolerated: float = 1.0, quiet: bool = False) -> None:
        self.tolerated, self.quiet = tolerated, quiet
        self.total = 0
        self.whole = 0  # if `total` is a shard's, that of all the shards
        self.reasons: dict[str, str] = {}

    def report(self, utterance: str, reason: object) -> None:
        """Log a failure, once per utterance."""
        if utterance not in self.reasons:
            self.reasons[utterance] = str(reason)
            log.log(logging.DEBUG if self.quiet else logging.WARNING, "utterance %s: %s", utterance, reason)

    def report_each(self, problems: Mapping[str, object]) -> None:
        for utterance, reason in problems.items():
            self.report(utterance, reason)

    def check(self) -> None:
        """Raise if more than the tolerated share of `total` failed, or all of them."""
        failed, total = len(self.reasons), max(self.total, self.whole)
        if failed and (failed > self.tolerated * total or failed >= total):
            cure = "The warnings above give the reasons. Mend these utterances or remove them"
            raise AsrkitError(
                f"{failed:,} of {counted(total, 'utterance')} failed: {listed(self.reasons, 5)}",
                cure=cure + (f", or raise --max-failures from {self.tolerated:g}." if failed < total else "."),
            )
