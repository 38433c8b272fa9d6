import logging
from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.errors import listed
from asrkit.base.failures import Failures
from asrkit.base.settings import REQUIRED, setting
from asrkit.evaluation.tuning import error_rates
from asrkit.pipeline.stage import Context, MakesModel
from asrkit.pipeline.stages.inputs import features_for, require_transcripts, trained_model, training_features
from asrkit.pipeline.stages.searching import Searching
from asrkit.training.checkpoint import Checkpoint
from asrkit.training.mce import Criterion, MceSettings, MceTrainer, narrowed

log = logging.getLogger(__name__)


class TrainMce(MakesModel, Searching, MceSettings):
    """Train a model for minimum classification error.

    Each utterance's transcript is set against the best wrong strings that the model finds for it, with the weights
    that `tune` stored. The step size and the epoch with the fewest errors on the development data are kept. Those
    data are decoded with the model's own search settings: the beams given here are for the lists of wrong strings.

    Example: asrkit train mce --data feats/train --dev feats/dev --model tuned.npz --out mce.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    dev: Path = setting(REQUIRED, "A data directory with transcripts, of speakers that are in neither train nor test.")
    model: Path = setting(REQUIRED, "A trained model, best after `tune`.")
    beam: float | None = setting(
        None, "The lists' beam. By default it just holds the rivals with any weight, within the model's own.", gt=0
    )

    def check(self) -> None:
        Searching.check(self)
        MceSettings.check(self)

    def run(self, out: Path, context: Context) -> None:
        model = trained_model(self.model)
        words = self.word_graph(model)
        search, for_lists = model.search_for(words), self.search(model, words)
        source, dev = training_features(self.data, model), features_for(model, self.dev)
        require_transcripts(dev, self.dev)
        if shared := {u.speaker for u in source.utterances} & {u.speaker for u in dev.utterances} - {None}:
            log.warning(
                "%s shares speakers with the training data, which favours overfitting: %s",
                self.dev,
                listed(sorted(map(str, shared))),
            )
        unusable = self.failures()

        def error_rate(candidate: Model) -> float:
            # A poor step size may lose paths, and pays for that in errors. Only the given model's losses are failures.
            failures = unusable if candidate is model else Failures(quiet=True)
            wer = error_rates([[(candidate, search)]], words, dev, context.jobs, failures).item()
            unusable.check()
            return wer

        settings = MceSettings.within(self)
        criterion = Criterion(model, words, for_lists if self.beam else narrowed(for_lists, words, settings), settings)
        trainer = MceTrainer(source, criterion, context.jobs, context.failures)
        best, chosen, trials = trainer.train(model, error_rate, Checkpoint(context.out, context.fingerprint))
        if chosen.epoch:
            log.info("chose step size %g, epoch %d: development WER %.2f%%", chosen.step_size, chosen.epoch, chosen.wer)
        else:
            log.warning("every epoch made more errors on %s, so the model is unchanged; try smaller steps", self.dev)
        context.notes.update(
            step_size=chosen.step_size,
            epoch=chosen.epoch,
            wer=chosen.wer,
            wer_before=trials[0].wer,
            trials=[trial._asdict() for trial in trials[1:]],
        )
        best.save(out, context.fingerprint)


STAGE = TrainMce
