from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.base.settings import REQUIRED, setting
from asrkit.base.tables import table
from asrkit.corpus.references import read_transcripts
from asrkit.evaluation.scoring import score
from asrkit.pipeline.stage import Context, Printing
from asrkit.training.state_weights import unit_weights


class ScoreWeights(Printing):
    """List each phone's weight beside the phone recogniser's errors on it.

    The lower its weight, the more a phone's states use the context. Its errors are substitutions and deletions.

    Example: asrkit score weights --model states.npz --ref phones/test --hyp phones.txt
    """

    reads = dict.fromkeys(("ref", "hyp"), "labels")

    model: tuple[Path, ...] = setting(REQUIRED, "What `asrkit train weights` made. Several are averaged.")
    ref: tuple[Path, ...] = setting(REQUIRED, "The references, in phones.")
    hyp: tuple[Path, ...] = setting(REQUIRED, "The phone recogniser's hypotheses.")
    min_count: int = setting(1, "Leave out the phones that the references hold less often.", ge=1)

    @property
    def suffix(self) -> str:
        return ".txt"

    def lines(self, context: Context) -> Iterator[str]:
        weights = defaultdict(list)
        for path in self.model:
            for unit, weight in unit_weights(Model.load(path)).items():
                weights[unit].append(weight)
        found = {utterance.id: utterance.words or () for utterance in read_transcripts(self.hyp)}
        comparisons = score(read_transcripts(self.ref), found, True, False).comparisons
        pairs = [pair for comparison in comparisons for pair in comparison.pairs()]
        said, right = Counter(ref for ref, _ in pairs), Counter(ref for ref, hyp in pairs if ref == hyp)
        rows = sorted(
            (float(np.mean(weights[unit])), unit, 100 * (1 - right[unit] / said[unit]))
            for unit in weights
            if said[unit] >= self.min_count
        )
        if not rows:
            cure = "`asrkit prepare phones` makes references in phones."
            raise AsrkitError("the references hold none of the model's units often enough", self.ref[0], cure=cure)
        columns = np.array([(weight, errors) for weight, _, errors in rows]).T
        correlation = float(np.corrcoef(columns)[0, 1]) if np.ptp(columns, axis=1).min() > 1e-9 else None
        phones = [{"phone": unit, "weight": w, "errors": errors, "count": said[unit]} for w, unit, errors in rows]
        context.notes.update(phone_weights=phones, correlation=correlation)

        cells = [[unit, f"{weight:.3f}", f"{errors:.1f}", said[unit]] for weight, unit, errors in rows]
        yield from table([["phone", "weight", "errors %", "count"], *cells])
        if correlation is not None:
            yield f"correlation of weight and errors: {correlation:.2f}"


STAGE = ScoreWeights
