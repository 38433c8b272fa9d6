import logging
from dataclasses import replace
from pathlib import Path

from asrkit.acoustic.model import Model, Search
from asrkit.base.settings import REQUIRED, SettingError, setting
from asrkit.base.tables import table
from asrkit.evaluation.tuning import best_point, error_rates, trials_of
from asrkit.graph.words import WordGraph
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import features_for, trained_model
from asrkit.pipeline.stages.searching import Recognition

log = logging.getLogger(__name__)

_LM_WEIGHTS = (5.0, 10.0, 15.0, 20.0, 25.0)
_PENALTIES = (-60.0, -40.0, -20.0, 0.0, 20.0)
_LOOP_PENALTIES = (-160.0, -120.0, -80.0, -60.0, -40.0, -20.0, 0.0, 20.0, 40.0)
# A path pays the penalty on entering a word, and falls that far behind. A beam has room for this one.
_BEARABLE_PENALTY = -70.0


class Tuning(MakesModel, Recognition):
    """What the stages that tune share."""

    data: Path = setting(REQUIRED, "A data directory with transcripts, of speakers that are in neither train nor test.")

    @staticmethod
    def holding(model: Model, words: WordGraph, search: Search) -> Model:
        """The model that decodes in this way by default."""
        language = None if words.kind == "loop" else words
        return replace(model, tuned={**model.tuned, words.kind: search}, language=language)


class Tune(Tuning):
    """Choose the language weight and the word penalty on development data.

    They are stored in the model, along with the language model or grammar, and `decode` then uses them. Given several
    models, it keeps the one with the fewest errors. Unless --beam is given, a penalty below -70 widens the beam.

    Example: asrkit tune --model model.npz --data feats/dev --lm bigram.arpa --out tuned.npz
    """

    model: tuple[Path, ...] = setting(REQUIRED, "The model, or several to choose from.")
    lm_weights: tuple[float, ...] = setting((), "The weights to try. By default, 5 to 25.")
    word_penalties: tuple[float, ...] = setting((), "The penalties to try. By default, -60 to 20; for a loop, more.")

    def check(self) -> None:
        super().check()
        if not self.model:
            raise SettingError("model", "must name a model")

    def run(self, out: Path, context: Context) -> None:
        trials = [(*self._tuned(path, context), path) for path in self.model]
        wer, model, path = min(trials, key=lambda trial: trial[0])
        if len(trials) > 1:
            log.info("chose %s", path)
        context.notes.update(chosen=path.name, wer=wer, candidates={trial[2].name: trial[0] for trial in trials})
        model.save(out, context.fingerprint)

    def _tuned(self, path: Path, context: Context) -> tuple[float, Model]:
        """The error rate at the best point, and the model that holds that point."""
        model = trained_model(path)
        words = self.word_graph(model)
        search = self.search(model, words)
        # If all words are equally likely, the weight does nothing that the penalty cannot.
        even = words.kind == "loop" or not words.log_probability.any()
        weights = sorted(self.lm_weights or ([search.lm_weight] if even else _LM_WEIGHTS))
        penalties = sorted(self.word_penalties or (_LOOP_PENALTIES if even else _PENALTIES))
        source = features_for(model, self.data)
        searches = [[self._at(search, weight, penalty) for penalty in penalties] for weight in weights]
        grid = error_rates(trials_of(model, searches), words, source, context.jobs, context.failures)
        context.failures.check()

        row, column = best_point(grid)
        cells = [[f"{weight:g}", *(f"{wer:.2f}" for wer in wers)] for weight, wers in zip(weights, grid, strict=True)]
        for line in table([["weight \\ penalty", *(f"{penalty:g}" for penalty in penalties)], *cells]):
            log.info("  %s", line)
        log.info("%s: weight %g, penalty %g, WER %.2f%%", path.name, weights[row], penalties[column], grid[row, column])
        for key, index, values in (("lm_weights", row, weights), ("word_penalties", column, penalties)):
            if len(values) > 2 and index in (0, len(values) - 1):
                log.info("the best of %s lies at the edge; a wider range may do better", key)
        return float(grid[row, column]), self.holding(model, words, searches[row][column])

    def _at(self, search: Search, weight: float, penalty: float) -> Search:
        """A point of the grid. The beam that a model stores already has room for the penalty beside it."""
        wider = 0 if self.beam else max(min(search.word_penalty, _BEARABLE_PENALTY) - penalty, 0)
        return replace(search, lm_weight=weight, word_penalty=penalty, beam=search.beam + wider)


STAGE = Tune
