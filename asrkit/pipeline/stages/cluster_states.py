import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from asrkit.acoustic.context import ContextLabels, ContextProduct, PhoneRecogniser
from asrkit.acoustic.model import Model, Search
from asrkit.acoustic.semicontinuous import SemicontinuousMixtures
from asrkit.acoustic.tied_weights import TiedWeights
from asrkit.base.settings import REQUIRED, setting
from asrkit.clustering.state_clusters import members, state_labels
from asrkit.pipeline.stage import Context, MakesModel, OverUtterances
from asrkit.pipeline.stages.inputs import trained_model, training_features
from asrkit.training.codebook_start import CodebookSettings, codebook_start, fitted
from asrkit.training.phone_recogniser import phone_recogniser, recognises_phones
from asrkit.training.schedule import Schedule
from asrkit.training.trainer import Trainer

log = logging.getLogger(__name__)

_LABEL_PRIOR = 10.0


class ClusterStates(MakesModel, OverUtterances):
    """Cluster a phone recogniser's states, and make a word recogniser's densities depend on their scores.

    The result is one model that holds both recognisers. Each of its states has a probability for each cluster, learnt
    once from the word recogniser's alignments. `asrkit train` goes on from there, `asrkit tune weight` chooses the
    weight, and `asrkit train weights` gives each state its own.

    Example: asrkit cluster states --data feats/train --model words.npz --phones phones.npz --out context.npz
    """

    data: Path = setting(REQUIRED, "A data directory of features, with transcripts.")
    model: Path = setting(REQUIRED, "The trained word recogniser.")
    phones: Path | None = setting(
        None, "What `asrkit init phones` made, or a model to make that from. By default, the word recogniser."
    )
    clusters: int | None = setting(
        None, "How many, besides one for pauses and one for non-verbal sounds. By default 20, or one per state.", ge=1
    )
    nonverbal: tuple[str, ...] = setting((), "Units for noises and filled pauses, besides any like [noise] or <noise>.")
    weight: float = setting(
        0.5, "The exponent of the word recogniser's density; the clusters get the rest.", ge=0, le=1
    )
    sharpness: float = setting(
        1.0, "Raise the phone states' probabilities to this power. Below 1, the runners-up count for more.", gt=0, le=1
    )

    def run(self, out: Path, context: Context) -> None:
        words, phones = (trained_model(path) for path in (self.model, self.phones or self.model))
        source = training_features(self.data, words)
        phones.require_features(source, self.data)
        trainer = partial(Trainer, source, Schedule(), context.jobs, context.failures)

        label = state_labels(phones, self._codebook_weights(phones, words, trainer()), self.clusters, self.nonverbal)
        context.notes["clusters"] = members(phones, label)
        for number, units in enumerate(context.notes["clusters"], 1):
            log.info("  cluster %d: %s", number, " ".join(units))
        if not recognises_phones(phones):
            phones = phone_recogniser(phones, source.utterances)
        assert phones.language
        search = phones.tuned.get(phones.language.kind, Search())
        recogniser = PhoneRecogniser.of(phones, phones.language, search, label, self.sharpness)

        even = TiedWeights.even(words.tying, words.density.states, recogniser.labels, _LABEL_PRIOR)
        labels = fitted(ContextLabels(recogniser, even), words, trainer())
        ContextProduct(words.density, labels, self.weight).in_model(words).save(out, context.fingerprint)

    def _codebook_weights(self, phones: Model, words: Model, trainer: Trainer) -> np.ndarray:
        """Distances need a shared codebook, so a continuous model gets one for that purpose alone."""
        density = phones.density
        if not isinstance(density, SemicontinuousMixtures):
            # A phone recogniser has lost the lexicon that the transcripts need.
            if recognises_phones(phones) and set(words.lexicon.units) <= set(phones.topology.units):
                phones = replace(phones, lexicon=words.lexicon)
            density = codebook_start(phones, trainer, CodebookSettings(covariance="diagonal")).density
        assert isinstance(density, SemicontinuousMixtures)
        return density.weights.values


STAGE = ClusterStates
