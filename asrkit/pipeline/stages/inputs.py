"""Inputs that several stages open in the same way."""

import logging
from pathlib import Path

from asrkit.acoustic.model import Model
from asrkit.base.errors import AsrkitError
from asrkit.corpus.data import is_data_directory, read_corpus
from asrkit.frontend.batch import FeatureSource
from asrkit.frontend.extract import AudioFeatures
from asrkit.frontend.known_gaps import check_table
from asrkit.frontend.store import StoredFeatures, has_features
from asrkit.graph.gaps import FILLED, HIDDEN

log = logging.getLogger(__name__)


def require_transcripts(source: FeatureSource, data: Path) -> None:
    if not any(utterance.words for utterance in source.utterances):
        raise AsrkitError(
            "there are no transcripts", data / "text", cure="It needs a line per utterance: id word word ..."
        )


def trained_model(path: Path) -> Model:
    if (model := Model.load(path)).flat:
        raise AsrkitError("the model has not been trained yet", path, cure="Run `asrkit train` on it first.")
    return model


def training_features(data: Path, model: Model | None = None) -> StoredFeatures:
    """Stored features that have transcripts, and that fit the model if there is one."""
    source = StoredFeatures(data)
    if model:
        model.require_features(source, data)
        model.lexicon.require_words(source.utterances)
        _check_known_gaps(model, source, data)
    require_transcripts(source, data)
    if is_data_directory(data / "test"):
        log.warning("%s includes its test set; to keep that unseen, use %s", data, data / "train")
    return source


def features_for(model: Model, data: Path) -> FeatureSource:
    """A data directory's stored features or, if it has none, its audio through the model's front end."""
    source: FeatureSource
    if has_features(data):
        source = StoredFeatures(data)
        model.require_features(source, data)
    else:
        source = AudioFeatures(read_corpus(data), model.frontend)
    _check_known_gaps(model, source, data)
    return source


def _check_known_gaps(model: Model, source: FeatureSource, data: Path) -> None:
    if model.gaps and model.gaps.form not in HIDDEN:
        check_table(data, source.utterances, timed=model.gaps.form in FILLED)
