"""asrkit, an HMM speech recognition toolkit. Only the names in `__all__` are public.

recognizer = asrkit.Recognizer("model.npz")
asrkit.score("one two three", recognizer.transcribe("speech.wav").text).wer
"""

from typing import TYPE_CHECKING

from asrkit.base.errors import AsrkitError
from asrkit.base.version import __version__

__all__ = ["AsrkitError", "Recognizer", "Score", "Span", "Transcript", "__version__", "score"]

if TYPE_CHECKING:
    from asrkit.api import Recognizer, Score, Span, Transcript, score
else:
    # The API is imported at its first use, so that the command does not wait for it.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'asrkit' has no attribute '{name}'")
        from asrkit import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
