"""Digit strings spoken by eSpeak NG's voices: synthetic speech, for trying asrkit without a corpus."""

import ctypes
import logging
import os

import numpy as np

from asrkit.base.errors import AsrkitError, missing_extra
from asrkit.base.randomness import generator
from asrkit.corpus.data import Utterance
from asrkit.corpus.importers import Imported, Request
from asrkit.corpus.importers.fsdd import DIGITS
from asrkit.formats.audio import resampled, write_audio

log = logging.getLogger(__name__)

_VOICES = (
    "m1 m2 m3 m4 m5 m6 m7 m8 f1 f2 f3 f4 f5 Alex Alicia Andrea Andy Annie Denis Diogo Gene Henrique Hugo Jacky Lee "
    "Marco Mario Michael Mike Nguyen anika antonio aunty belinda boris ed grandma grandpa gustave iven john linda "
    "marcelo max michel miguel norbert pablo paul pedro quincy rob robert sandro shelby steph travis victor zac"
)
_ACCENTS = ("en-us", "en", "en-gb-x-rp", "en-us-nyc", "en-gb-scotland", "en-029")
_STRINGS_PER_VOICE = 12
_RATE = 8000


def read(request: Request) -> Imported:
    log.info("synthesising digit strings with eSpeak NG: these voices are not real speech")
    speech = _Synthesiser()
    (request.out / "audio").mkdir()
    utterances = []
    for number, voice in enumerate(_VOICES.split()):
        speaker = f"voice{number:02d}"
        for take in range(_STRINGS_PER_VOICE):
            name, accent = f"{speaker}-{take:02d}", _ACCENTS[take % len(_ACCENTS)]
            random = generator(request.seed, "synthetic", name)
            words = tuple(DIGITS[digit] for digit in random.integers(10, size=random.integers(1, 8)))
            text = " ".join(word + ("," if random.random() < 0.15 else "") for word in words)
            samples = speech.say(
                text, f"{accent}+{voice}", int(random.integers(130, 210)), int(random.integers(35, 65))
            )
            path = request.out / "audio" / f"{name}.wav"
            write_audio(path, _as_recorded(resampled(samples, speech.rate, _RATE), random), _RATE)
            utterances.append(Utterance(name, path, words, speaker, {"accent": accent}))
    return Imported(utterances)


def _as_recorded(samples: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """With a pause on each side, at some level, and in noise 10 to 30 dB below the speech."""
    level = random.uniform(500, 2000)
    padded = np.pad(samples * (level / samples.std()), random.integers(_RATE // 10, _RATE // 3, size=2))
    return padded + random.normal(scale=level * 10 ** (-random.uniform(10, 30) / 20), size=len(padded))


class _Synthesiser:
    """The few calls of libespeak-ng that turn text into samples."""

    _SYNCHRONOUS, _SPEED, _PITCH = 2, 1, 3

    def __init__(self) -> None:
        try:
            import espeakng_loader
        except ImportError:
            raise missing_extra("demo", "synthetic speech") from None
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        data = espeakng_loader.get_data_path()
        # The library keeps this path in 160 bytes, and ends the process if it then finds no data.
        if len(os.fsencode(data)) >= 160:
            raise AsrkitError(f"eSpeak NG cannot use so long a path: {data}", cure="Install asrkit at a shorter path.")
        self.rate: int = self._library.espeak_Initialize(self._SYNCHRONOUS, 0, os.fsencode(data), 0)
        self._pieces: list[bytes] = []
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(self._receive)
        self._library.espeak_SetSynthCallback(self._callback)
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(0))

    def _receive(self, samples: int | None, count: int, events: int | None) -> int:
        if samples and count > 0:
            self._pieces.append(ctypes.string_at(samples, 2 * count))
        return 0

    def say(self, text: str, voice: str, words_per_minute: int, pitch: int) -> np.ndarray:
        if self._library.espeak_SetVoiceByName(voice.encode()):
            raise AsrkitError(f"eSpeak NG has no voice '{voice}'")
        self._library.espeak_SetParameter(self._SPEED, words_per_minute, 0)
        self._library.espeak_SetParameter(self._PITCH, pitch, 0)
        self._pieces.clear()
        self._library.espeak_Synth(text.encode(), ctypes.c_size_t(len(text) + 1), 0, 1, 0, 0, None, None)
        return np.frombuffer(b"".join(self._pieces), np.int16).astype(np.float32)
