import logging
import time
from collections.abc import Sequence
from pathlib import Path

from asrkit.acoustic.model import VERSION, Model
from asrkit.base.errors import counted
from asrkit.base.settings import REQUIRED, setting
from asrkit.formats.archive import damage_named, read_archive, write_archive
from asrkit.pipeline.fingerprint import digest
from asrkit.pipeline.stage import Context, MakesModel, Part, Shardable
from asrkit.pipeline.stages.inputs import training_features
from asrkit.training.accumulate import Sums
from asrkit.training.checkpoint import Checkpoint
from asrkit.training.progress import Progress
from asrkit.training.schedule import Schedule, Step
from asrkit.training.trainer import Trainer

log = logging.getLogger(__name__)

STATISTICS_VERSION = 1


class Train(MakesModel, Shardable, Schedule):
    """Re-estimate a model and grow its mixtures.

    The mixtures double while the data can feed them. A config can list the steps instead. If it is killed, the same
    command resumes after the last finished pass. With --shard it writes the statistics of the next pass.

    Example: asrkit train --data feats/train --model flat.npz --out model.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(REQUIRED, "The model to start from.")

    def run(self, out: Path, context: Context) -> None:
        (model, steps), schedule = self._start(), Schedule.within(self)
        source = context.portion(training_features(self.data, model))
        trainer = Trainer(source, schedule, context.jobs, context.failures)
        if not context.shard:
            trainer.train(model, steps, Checkpoint(context.out, context.fingerprint)).save(out, context.fingerprint)
            return
        started, progress = time.perf_counter(), Progress.start(schedule, model, steps)
        statistics = trainer.next_statistics(progress) if progress.steps else {}
        write_archive(out, "statistics", STATISTICS_VERSION, {}, statistics)
        context.notes["seconds"] = round(time.perf_counter() - started, 3)
        log.info("statistics of %s", counted(int(statistics.get("frames", 0)), "frame"))

    def merge(self, parts: Sequence[Part], out: Path, context: Context) -> None:
        context.failures.check()
        progress = Progress.start(Schedule.within(self), *self._start())
        if progress.steps:
            total = Sums.total(Sums(read_archive(part.path, "statistics", STATISTICS_VERSION)[1]) for part in parts)
            progress = progress.after(total.statistics, sum(part.notes["seconds"] for part in parts))
        left = {"schedule": digest(progress.schedule), "steps": [step.stored() for step in progress.steps]}
        progress.model.save(out, context.fingerprint, **({"unfinished": left} if progress.steps else {}))
        context.notes["passes_left"] = progress.passes_left

    def _start(self) -> tuple[Model, list[Step] | None]:
        """The model and, if a merge left it part of the way through this schedule, the rest of the steps."""
        header, arrays = read_archive(self.model, "model", VERSION)
        with damage_named(self.model, "model"):
            model, left = Model.restore(header, arrays), header.get("unfinished")
            if left and left["schedule"] == digest(Schedule.within(self)):
                return model, [Step.restore(step) for step in left["steps"]]
        if left:
            log.warning("%s is part of the way through another schedule; this one starts at its beginning", self.model)
        return model, None


STAGE = Train
