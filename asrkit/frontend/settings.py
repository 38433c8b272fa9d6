"""What a front end computes. Models and feature sets store these, so they can tell whether they fit each other."""

import dataclasses
from typing import Literal

from asrkit.base.settings import SettingError, Settings, setting

ETSI_RATES = {"etsi_standard": (8000, 11_000, 16_000), "etsi_advanced": (8000,), "etsi_basic": (8000,)}
# What an ETSI front end leaves open. Its standard fixes the rest.
_ALWAYS_OPEN = {"kind", "sample_rate", "dither", "deltas", "normalize", "normalize_over", "drop_frames"}
_OPEN_IN_STANDARD = {"c0", "energy", "delta_window", "acceleration_window"}


class Frontend(Settings):
    """The defaults are HTK's MFCC_0_D_A_Z. A frame is the cepstra (or bands), c0, energy, and then their deltas."""

    kind: Literal["mfcc", "fbank", "slaney", "pcen", "etsi_standard", "etsi_advanced", "etsi_basic", "external"] = (
        setting(
            "mfcc",
            "HTK's mel cepstra or log mel bands; cepstra of librosa's mel bands, after a logarithm or PCEN; "
            "ETSI ES 201 108, ES 202 050, or ES 202 050 without its noise reduction; "
            "or features that another program computed. The ETSI kinds fix their own frames, bands and cepstra.",
        )
    )
    sample_rate: int | None = setting(
        None, "Audio is resampled to this rate. By default, the lowest rate in the data.", ge=1000, le=384_000
    )
    window_ms: float = setting(25.0, "Length of a frame.", ge=2, le=500)
    shift_ms: float = setting(10.0, "Time between frames.", ge=1, le=500)
    window: Literal["hamming", "rectangular"] = setting("hamming", "Shape of a frame.")
    preemphasis: float = setting(0.97, "Coefficient of the first-order difference.", ge=0, le=1)
    remove_dc: bool = setting(False, "Subtract each frame's mean sample.")
    dither: float = setting(0.0, "Add uniform noise of this amplitude, on the 16-bit scale.", ge=0, le=32768)
    filters: int = setting(26, "Number of mel bands.", ge=2, le=512)
    low_hz: float | None = setting(None, "Lower edge of the bands. By default, 0.", ge=0, le=192_000)
    high_hz: float | None = setting(None, "Upper edge of the bands. By default, half the rate.", gt=0, le=192_000)
    power: bool = setting(False, "Filter the power spectrum instead of the magnitudes.")
    pcen_ms: float = setting(400.0, "Time over which a band's level is averaged (pcen only).", ge=1, le=60_000)
    pcen_gain: float = setting(0.98, "Power of that level by which the band is divided (pcen only).", ge=0, le=1)
    cepstra: int = setting(12, "Number of cepstra, not counting c0 (not for fbank).", ge=1)
    lifter: int = setting(22, "Length of the sine lifter; 0 for none (not for fbank).", ge=0)
    c0: bool = setting(True, "Append the zeroth cepstrum (not for fbank).")
    energy: bool = setting(False, "Append the log energy.")
    raw_energy: bool = setting(True, "Measure the energy before pre-emphasis and windowing.")
    normalize_energy: bool = setting(True, "Make the log energy 1 at an utterance's loudest frame.")
    energy_scale: float = setting(0.1, "Scale of the normalised log energy.", gt=0, le=1000)
    energy_floor_db: float = setting(50.0, "Floor of the normalised energy, below the loudest frame.", gt=0)
    deltas: int = setting(2, "0 for statics alone, 1 to add deltas, 2 to add accelerations too.", ge=0, le=3)
    delta_window: int = setting(2, "Frames on each side for the deltas.", ge=1, le=50)
    acceleration_window: int = setting(2, "Frames on each side for the higher differences.", ge=1, le=50)
    normalize: Literal["none", "mean", "mean_variance"] = setting(
        "mean", "Normalisation of the statics. As in HTK, it leaves the energy alone."
    )
    normalize_over: Literal["utterance", "speaker"] = setting("utterance", "Whose frames give the mean and variance.")
    drop_frames: bool = setting(
        False, "Leave out the frames that the VAD calls non-speech (etsi_advanced, etsi_basic)."
    )

    def check(self) -> None:
        if self.kind in ETSI_RATES:
            self._check_etsi()
        if self.drop_frames and not self.has_vad:
            raise SettingError(
                "drop_frames",
                f"needs a VAD, and the kind '{self.kind}' has none",
                cure="Use etsi_advanced or etsi_basic.",
            )
        if self.kind in ("mfcc", "slaney", "pcen") and self.cepstra > self.filters:
            raise SettingError("cepstra", f"cannot exceed the {self.filters} filters")
        nyquist = self.sample_rate / 2 if self.sample_rate else float("inf")
        if self.high_hz and self.high_hz > nyquist:
            raise SettingError("high_hz", f"cannot exceed half the sample rate, {nyquist:g} Hz")
        if self.low_hz and self.low_hz >= (self.high_hz or nyquist):
            raise SettingError("low_hz", f"must lie below the upper edge, {self.high_hz or nyquist:g} Hz")

    def _check_etsi(self) -> None:
        free = _ALWAYS_OPEN if self.has_vad else _ALWAYS_OPEN | _OPEN_IN_STANDARD
        for field in dataclasses.fields(Frontend):
            if field.name not in free and getattr(self, field.name) != field.default:
                raise SettingError(field.name, f"is fixed by the kind '{self.kind}'", cure="Leave it out.")
        if self.sample_rate not in (None, *ETSI_RATES[self.kind]):
            rates = " or ".join(map(str, ETSI_RATES[self.kind]))
            raise SettingError(
                "sample_rate",
                f"must be {rates} for the kind '{self.kind}'",
                cure="Audio at any rate is resampled to it.",
            )
        if self.has_vad and self.deltas > 2:
            raise SettingError("deltas", f"must be at most 2 for the kind '{self.kind}'")

    @property
    def has_vad(self) -> bool:
        """Whether this is ES 202 050, whole or in part, with its server processing and its VAD."""
        return self.kind in ("etsi_advanced", "etsi_basic")

    @property
    def rate(self) -> int:
        """The sample rate, once it is settled."""
        if self.sample_rate is None:
            raise ValueError("the front end has no sample rate yet")
        return self.sample_rate

    def samples(self, milliseconds: float) -> int:
        """A duration in whole samples, rounded down as HTK does."""
        return int(milliseconds * self.rate / 1000 + 1e-6)

    @property
    def frame_seconds(self) -> float:
        """The true time between frames: 10 ms at 22,050 Hz is 220 samples, which is a little less."""
        return self.samples(self.shift_ms) / self.rate if self.sample_rate else self.shift_ms / 1000

    @property
    def spectral_size(self) -> int:
        """The number of statics, apart from the energy."""
        if self.has_vad:
            return self.cepstra
        return self.filters if self.kind in ("fbank", "external") else self.cepstra + self.c0

    @property
    def dimension(self) -> int | None:
        """The length of a frame, or None for external features."""
        statics = self.spectral_size + (self.energy or self.has_vad)
        return None if self.kind == "external" else statics * (self.deltas + 1)

    def differences(self, other: "Frontend") -> list[str]:
        """How the other front end's settings differ from these. Nothing is known of external features."""
        if "external" in (self.kind, other.kind):
            return []
        values = [(f.name, getattr(self, f.name), getattr(other, f.name)) for f in dataclasses.fields(Frontend)]
        # What was converted from HTK may have no sample rate, which then fits any.
        values = [row for row in values if row[0] != "sample_rate" or None not in row]
        return [f"{name} is {theirs}, not {ours}" for name, ours, theirs in values if ours != theirs]
