"""HCopy's configs as front ends, and the reverse."""

import dataclasses
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asrkit.base.errors import AsrkitError, Place, suggest
from asrkit.base.settings import SettingError
from asrkit.formats.htk_config import Setting, config_line, read_config
from asrkit.formats.htk_features import Kind
from asrkit.formats.mlf import TICKS
from asrkit.frontend.settings import Frontend
from asrkit.pipeline.conversion.sources import identified

log = logging.getLogger(__name__)

TICKS_PER_MS = TICKS // 1000
_COMMON_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
# Keys that are a front end's field under another name, with HTK's defaults.
_PLAIN: dict[str, tuple[str, Any]] = {
    "PREEMCOEF": ("preemphasis", 0.97),
    "ZMEANSOURCE": ("remove_dc", False),
    "ADDDITHER": ("dither", 0.0),
    "NUMCHANS": ("filters", 20),
    "USEPOWER": ("power", False),
    "NUMCEPS": ("cepstra", 12),
    "CEPLIFTER": ("lifter", 22),
    "RAWENERGY": ("raw_energy", True),
    "ENORMALISE": ("normalize_energy", True),
    "ESCALE": ("energy_scale", 0.1),
    "SILFLOOR": ("energy_floor_db", 50.0),
    "DELTAWINDOW": ("delta_window", 2),
    "ACCWINDOW": ("acceleration_window", 2),
}
_DERIVED = {
    "SOURCERATE": "sample_rate",
    "WINDOWSIZE": "window_ms",
    "TARGETRATE": "shift_ms",
    "USEHAMMING": "window",
    "LOFREQ": "low_hz",
    "HIFREQ": "high_hz",
    "TARGETKIND": "kind",
}
# What asrkit does not compute, and the value, if any, with which the key does nothing.
_REFUSED: dict[str, tuple[str, float | bool | None]] = {
    "WARPFREQ": ("frequency warping", 1.0),
    "CEPSCALE": ("scaled cepstra", 1.0),
    "SIMPLEDIFFS": ("simple differences", False),
    "V1COMPAT": ("HTK 1's analysis", False),
    "DOUBLEFFT": ("a doubled FFT", False),
    "USESILDET": ("silence detection", False),
    "HIGHDIFF": ("fourth differences", False),
    "VQTABLE": ("vector quantisation", None),
    "STEREOMODE": ("choosing a channel", None),
    **dict.fromkeys(("CMEANDIR", "CMEANMASK", "CMEANPATHMASK"), ("means from files", None)),
    **dict.fromkeys(("VARSCALEFN", "VARSCALEDIR", "VARSCALEMASK", "VARSCALEPATHMASK"), ("variances from files", None)),
    **dict.fromkeys(("MATTRANFN", "MATTRAN", "SIDEXFORMMASK", "SIDEXFORMEXT"), ("a feature transform", None)),
}
_NETWORK = ("ALLOWXWRDEXP", "ALLOWCXTEXP", "FORCECXTEXP", "CFWORDBOUNDARY", "FORCELEFTBI", "FORCERIGHTBI")
# Keys about storage, other tools, or analyses that are refused through another key.
_HARMLESS = """
    SOURCEKIND SOURCEFORMAT TARGETFORMAT SAVECOMPRESSED SAVEWITHCRC BYTEORDER NATURALREADORDER NATURALWRITEORDER
    HEADERSIZE NSAMPLES THIRDWINDOW FOURTHWINDOW LPCORDER COMPRESSFACT WARPLCUTOFF WARPUCUTOFF USEOLDXFORMCVN
    SELFCALSILDET SPEECHTHRESH SILDISCARD SILENERGY SPCSEQCOUNT SPCGLCHCOUNT SILGLCHCOUNT SILSEQCOUNT SILMARGIN
    MEASURESIL OUTSILWARN AUDIOSIG LINEIN MICIN LINEOUT PHONESOUT SPEAKEROUT TRACE ABORTONERR NONUMESCAPES
    EXTENDFILENAMES MAXTRYOPEN HWAVEFILTER HPARMFILTER HLABELFILTER HMMLISTFILTER HMMDEFFILTER HNETFILTER HDICTFILTER
    HLANGMODFILTER SOURCELABEL TARGETLABEL STRIPTRIPHONES TRANSALT TRANSLEV RAWMITFORMAT SAVEBINARY KEEPDISTINCT
    BINARYACCFORMAT FORCEOUT FACTORLM REMDUPPRON STARTWORD ENDWORD DISCOUNT RECOUTPREFIX RECOUTSUFFIX MINVAR VARFLOOR
"""


class Analysis(NamedTuple):
    """A front end, where its kind was written, and HVite's switches for expanding contexts."""

    frontend: Frontend
    place: Place | None = None
    network: Mapping[str, bool] = {}


def read_analysis(paths: Sequence[Path]) -> Analysis:
    """From one YAML file, or from HTK configs of which later ones win. With none, the features are external."""
    from asrkit.formats.yaml_file import find_config

    paths = [path if path.exists() else find_config(path, Place(Path("--frontend"))) for path in paths]
    sources = [identified(path) for path in paths]
    if len(sources) == 1 and sources[0].kind == "yaml":
        from asrkit.formats.yaml_file import read_document, with_includes
        from asrkit.pipeline.schema import parse_settings

        return Analysis(parse_settings(Frontend, with_includes(read_document(paths[0]))), Place(paths[0]))
    for source in sources:
        if source.kind not in ("config", "lines"):
            raise AsrkitError(f"this is {source}, and a front end is one YAML file or some HTK configs", source.path)
    written = [setting for path in paths for setting in read_config(path)]
    network = {s.key: s.flag for s in written if s.key in _NETWORK and s.module in ("", "HNET")}
    # A setting for the module outweighs one for all modules.
    ours = sorted((s for s in written if s.module in ("", "HPARM", "HWAVE")), key=lambda s: bool(s.module))
    settings = {s.key: s for s in ours if s.key not in _NETWORK}
    if "TARGETKIND" not in settings:
        if paths and (not network or settings.keys() & {*_PLAIN, *_DERIVED}):
            raise AsrkitError(
                "the config has no TARGETKIND", paths[-1], cure="Give the config that HCopy was run with."
            )
        return Analysis(Frontend(kind="external"), None, network)
    return Analysis(_frontend(settings), settings["TARGETKIND"].place, network)


def _frontend(settings: Mapping[str, Setting]) -> Frontend:
    target = settings["TARGETKIND"]
    if (kind := Kind.parse(target.text)) is None:
        raise AsrkitError(f"'{target.text}' is not a parameter kind", target.place, cure="An example is MFCC_0_D_A.")
    values: dict[str, Any] = {"kind": "external"}
    if kind != Kind("USER"):
        values = {**kind_fields(kind, target.place), **_analysis_fields(settings)}
    if "TARGETRATE" in settings:
        values["shift_ms"] = settings["TARGETRATE"].number / TICKS_PER_MS
    elif kind.base != "USER":
        raise AsrkitError(
            "the config has no TARGETRATE, so it does not say how to analyse audio",
            target.place.path,
            cure="Give the config that HCopy was run with as well.",
        )
    try:
        return Frontend(**values)
    except SettingError as error:
        keys = {field: key for key, field in _DERIVED.items()} | {field: key for key, (field, _) in _PLAIN.items()}
        key = keys[error.key]
        raise AsrkitError(f"{key} is out of range: {error.cause}", settings.get(key, target).place) from None


def kind_fields(kind: Kind, place: Place | None) -> dict[str, Any]:
    """The fields of a front end that a parameter kind settles."""
    has = kind.qualifiers.__contains__
    refusals = {
        f"{kind.base} features": kind.base not in ("MFCC", "FBANK"),
        "features without the absolute energy (_N)": has("N"),
        "vector quantisation (_V)": has("V"),
        "c0 beside filterbanks (_0)": kind.base == "FBANK" and has("0"),
        "higher differences without the lower ones": (has("A") and not has("D")) or (has("T") and not has("A")),
    }
    if problem := next((name for name, holds in refusals.items() if holds), None):
        raise AsrkitError(
            f"the kind is {kind}, and asrkit does not compute {problem}",
            place,
            cure="Make the features with HCopy, and convert them and the model without --frontend.",
        )
    return {
        "kind": kind.base.lower(),
        "c0": has("0") or kind.base == "FBANK",
        "energy": has("E"),
        "deltas": sum(map(has, "DAT")),
        "normalize": "mean" if has("Z") else "none",
    }


def _analysis_fields(settings: Mapping[str, Setting]) -> dict[str, Any]:
    for setting in settings.values():
        _check(setting)
    values = {field: _value(settings.get(key), default) for key, (field, default) in _PLAIN.items()}
    values["dither"] = abs(values["dither"])  # its sign only chooses how HTK seeds the noise
    values["window_ms"] = _value(settings.get("WINDOWSIZE"), 256_000.0) / TICKS_PER_MS
    values["window"] = "hamming" if _value(settings.get("USEHAMMING"), True) else "rectangular"
    for key in ("LOFREQ", "HIFREQ"):
        hertz = _value(settings.get(key), -1.0)
        values[_DERIVED[key]] = hertz if hertz >= 0 else None
    from_audio = "SOURCEKIND" not in settings or settings["SOURCEKIND"].text.upper() in ("WAVEFORM", "ANON")
    if from_audio and (period := _value(settings.get("SOURCERATE"), 0.0)) > 0:
        # A period such as 227 is 44,100 Hz, rounded.
        rate = min(TICKS / period, 1e9)
        values["sample_rate"] = next((common for common in _COMMON_RATES if abs(rate / common - 1) < 4e-3), round(rate))
    target = settings["TARGETKIND"]
    if "_T" in target.text.upper() and _value(settings.get("THIRDWINDOW"), 2) != values["acceleration_window"]:
        raise AsrkitError("THIRDWINDOW must equal ACCWINDOW", settings.get("THIRDWINDOW", target).place)
    return values


def _value(setting: Setting | None, default: Any) -> Any:
    if setting is None:
        return default
    return setting.flag if isinstance(default, bool) else setting.whole if isinstance(default, int) else setting.number


def _check(setting: Setting) -> None:
    if setting.key in _REFUSED:
        what, neutral = _REFUSED[setting.key]
        if neutral is None or _value(setting, neutral) != neutral:
            raise AsrkitError(
                f"{setting.key} = {setting.text} asks for {what}, which asrkit's front end does not have",
                setting.place,
                cure="Make the features with HCopy, and convert them and the model without --frontend.",
            )
    elif setting.key not in (known := [*_PLAIN, *_DERIVED, *_REFUSED, *_HARMLESS.split()]):
        hint = suggest(setting.key, known)
        raise AsrkitError(
            f"the key {setting.key} is unknown, and it might change the features",
            setting.place,
            cure=(f"{hint} " if hint.endswith("?") else "") + "If it does not, remove the line.",
        )


def completed(frontend: Frontend, kind: Kind) -> Frontend | None:
    """The front end with the deltas and zero means that HTK would add on loading its files, if that gives this kind."""
    own, added = htk_kind(frontend), kind.qualifiers - htk_kind(frontend).qualifiers
    if own.base != kind.base or not own.qualifiers <= kind.qualifiers or not added <= set("DATZ"):
        return None
    return dataclasses.replace(frontend, **kind_fields(kind, None)) if added else frontend


def beyond_htk(frontend: Frontend) -> str | None:
    """The setting that HCopy has no equal of, if there is one."""
    if frontend.kind not in ("mfcc", "fbank"):
        return f"kind: {frontend.kind}"
    if frontend.normalize == "mean_variance":
        return "normalize: mean_variance"
    return "normalize_over: speaker" if frontend.normalize != "none" and frontend.normalize_over == "speaker" else None


def htk_kind(frontend: Frontend) -> Kind:
    """USER for features that HCopy cannot compute."""
    if beyond_htk(frontend):
        return Kind("USER")
    flags = {"0": frontend.c0 and frontend.kind == "mfcc", "E": frontend.energy, "Z": frontend.normalize == "mean"}
    return Kind(frontend.kind.upper(), frozenset([*"DAT"[: frontend.deltas], *filter(flags.get, flags)]))


def config_lines(frontend: Frontend, place: Path) -> list[str]:
    """A config with which HCopy makes these features from WAV files."""
    if problem := beyond_htk(frontend):
        raise AsrkitError(f"HCopy cannot compute features with `{problem}`", place)
    values = {
        "SOURCEFORMAT": "WAV",
        "SOURCERATE": frontend.sample_rate and TICKS / frontend.sample_rate,
        "TARGETKIND": htk_kind(frontend),
        "TARGETRATE": float(frontend.shift_ms * TICKS_PER_MS),
        "WINDOWSIZE": float(frontend.window_ms * TICKS_PER_MS),
        "USEHAMMING": frontend.window == "hamming",
        "LOFREQ": frontend.low_hz,
        "HIFREQ": frontend.high_hz,
        **{key: getattr(frontend, field) for key, (field, _) in _PLAIN.items()},
        "THIRDWINDOW": frontend.acceleration_window if frontend.deltas == 3 else None,
    }
    return [config_line(key, value) for key, value in values.items() if value is not None]


def yaml_lines(frontend: Frontend) -> Iterator[str]:
    """The kind, and the settings that are not at their defaults."""
    for field in dataclasses.fields(Frontend):
        if (value := getattr(frontend, field.name)) != field.default or field.name == "kind":
            yield f"{field.name}: {str(value).lower()}"
