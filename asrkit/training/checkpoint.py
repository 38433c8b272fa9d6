"""Where training had got to, so that a killed run loses one pass at most."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.base.failures import Failures
from asrkit.base.outputs import checkpoint_of, new_file
from asrkit.formats.archive import Arrays, damage_named, nested, part, read_archive, write_archive

log = logging.getLogger(__name__)

VERSION = 1


class Kept(NamedTuple):
    state: Any
    models: list[Model]


class Checkpoint(NamedTuple):
    """A hidden file beside the output `out`, which counts only for the same inputs and settings. Without an output,
    nothing is kept.
    """

    out: Path | None = None
    fingerprint: str = ""

    def save(self, state: Any, failures: Failures, *models: Model) -> None:
        """`state` is anything that JSON can hold."""
        if self.out is None:
            return
        header: dict[str, Any] = {"fingerprint": self.fingerprint, "state": state, "failures": failures.reasons}
        arrays: Arrays = {}
        for number, model in enumerate(models):
            fields, values = model.stored()
            header.setdefault("models", []).append(fields)
            arrays.update(nested(str(number), values))
        with new_file(checkpoint_of(self.out)) as temporary:
            write_archive(temporary, "checkpoint", VERSION, header, arrays)

    def load(self, failures: Failures) -> Kept | None:
        """What was saved, if there is something to resume. The failures so far are reported again."""
        if self.out is None or not (path := checkpoint_of(self.out)).is_file():
            return None
        try:
            header, arrays = read_archive(path, "checkpoint", VERSION)
            with damage_named(path, "checkpoint"):
                if header["fingerprint"] != self.fingerprint:
                    return None
                models = [Model.restore(fields, part(str(n), arrays)) for n, fields in enumerate(header["models"])]
                state, reasons = header["state"], dict(header["failures"])
        except AsrkitError as error:
            log.warning("training starts afresh: %s: %s", path, error.cause)
            return None
        log.info("resuming after pass %d", len(models[0].history))
        failures.report_each(reasons)
        return Kept(state, models)


NOWHERE = Checkpoint()
