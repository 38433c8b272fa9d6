"""Audio as people bring it gives the words of the clean file, or is named with its cause."""

import shutil
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import soundfile
import soxr

from asrkit.corpus import signals
from asrkit.corpus.data import Utterance, read_corpus
from asrkit.formats.audio import read_audio

from helpers import RATE, asrkit, refusal, tone_speech, write

WORDS = ["up", "dip", "hop"]
SPEECH = tone_speech(WORDS, np.random.default_rng(1))[0]
WHOLE = np.rint(SPEECH * 32768).astype(np.int16)
KINDS = {
    "8-bit.wav": ("WAV", "PCM_U8"),
    "16-bit.wav": ("WAV", "PCM_16"),
    "24-bit.wav": ("WAV", "PCM_24"),
    "32-bit.wav": ("WAV", "PCM_32"),
    "float.wav": ("WAV", "FLOAT"),
    "double.wav": ("WAV", "DOUBLE"),
    "extensible.wav": ("WAVEX", "PCM_16"),
    "rf64.wav": ("RF64", "PCM_16"),
    "mu-law.wav": ("WAV", "ULAW"),
    "a-law.wav": ("WAV", "ALAW"),
    "gsm.wav": ("WAV", "GSM610"),
    "flac.flac": ("FLAC", "PCM_24"),
    "vorbis.ogg": ("OGG", "VORBIS"),
    "opus.opus": ("OGG", "OPUS"),
    "mp3.mp3": ("MP3", None),
    "sphere.sph": ("NIST", "PCM_16"),
    "timit.WAV": ("NIST", "PCM_16"),
    "mu-sphere.sph": ("NIST", "ULAW"),
    "aiff.aiff": ("AIFF", "PCM_16"),
    "sun.au": ("AU", "PCM_16"),
}


def saved(path, samples=SPEECH, rate=RATE):
    kind, subtype = KINDS.get(path.name, (None, None))
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype, format=kind)
    return path


def test_every_encoding_channel_and_rate_gives_the_words(tones, tmp_path):
    files = [saved(tmp_path / name) for name in KINDS]
    files += [saved(tmp_path / f"at {rate} é.wav", soxr.resample(SPEECH, RATE, rate), rate) for rate in (11025, 48000)]
    files += [saved(tmp_path / "right.wav", np.outer(SPEECH, [0, 1]))]
    result = asrkit("decode", "--model", tones / "model.npz", *files)
    assert [line.split()[1:] for line in result.stdout.splitlines()] == [WORDS] * len(files)
    assert not result.stderr


@pytest.mark.parametrize(
    "other", [WHOLE, 0 * WHOLE, -WHOLE, np.resize(np.int16([1, 0, -1]), len(WHOLE))], ids=["same", "0", "-", "hiss"]
)
def test_a_second_channel_changes_no_sample(tmp_path, other):
    np.testing.assert_array_equal(read_audio(saved(tmp_path / "a.wav", np.stack([WHOLE, other], 1)))[0], WHOLE)


def test_two_sounding_channels_are_averaged(tmp_path):
    both = np.stack([WHOLE, WHOLE[::-1]], 1)
    np.testing.assert_array_equal(read_audio(saved(tmp_path / "a.wav", both))[0], both.mean(axis=1))


def test_audio_below_the_models_rate_gets_one_warning(tones, tmp_path):
    signals._warn_once_of_upsampling.cache_clear()
    files = [saved(tmp_path / name, soxr.resample(SPEECH, RATE, 6000), 6000) for name in ("a.wav", "b.wav")]
    assert asrkit("decode", "--model", tones / "model.npz", *files).stderr.count("nothing above 3000 Hz") == 1


def test_every_kind_of_file_is_named_when_it_is_cut_off(tones, tmp_path):
    files = [saved(tmp_path / name, np.tile(SPEECH, 3)) for name in KINDS]
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    log = refusal("decode", "--model", tones / "model.npz", *files).splitlines()
    assert [path.name for path in files if not any(f"{path}: " in line and "cut off" in line for line in log)] == []


@pytest.mark.parametrize("size", [0x7FFFF000, 0xFFFFFFFF, 2 * len(WHOLE) + 36])
def test_a_wav_from_a_pipe_or_a_careless_writer_is_whole(tmp_path, size):
    data = saved(tmp_path / "a.wav", WHOLE).read_bytes()
    (tmp_path / "a.wav").write_bytes(data[:40] + size.to_bytes(4, "little") + data[44:])
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav")[0], WHOLE)


def test_chunks_round_the_samples_are_not_read_as_samples(tmp_path):
    data, chunk = saved(tmp_path / "a.wav", WHOLE).read_bytes(), b"LIST\x05\0\0\0INFOx\0"
    (tmp_path / "a.wav").write_bytes(data[:36] + chunk + data[36:] + chunk)
    np.testing.assert_array_equal(read_audio(tmp_path / "a.wav")[0], WHOLE)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("a.wav", lambda data: b"", "the file is empty"),
        ("a.wav", lambda data: bytes(len(data)), "only zero bytes"),
        ("a.wav", lambda data: data[:44], "nothing follows its header"),
        ("a.wav", lambda data: data[:44] + bytes(len(data) - 44), "digital silence"),
        ("a.wav", lambda data: data[:40] + bytes(4) + data[44:], "a length of zero"),
        ("a.wav", lambda data: data[:24] + b"\1\0\0\0" + data[28:], "a rate of 1 Hz"),
        ("a.wav", lambda data: data[44:], "--raw-rate"),
        ("a.au", lambda data: data[44:], "--raw-rate"),
        ("a.wav", lambda data: b"\0\0\0 ftypM4A " + data, "ffmpeg"),
        ("sphere.sph", lambda data: data.replace(b"-s3 pcm", b"-s26 pcm,embedded-shorten-v2.00"), "sph2pipe"),
        ("float.wav", lambda data: data[:-4] + np.float32("nan").tobytes(), "not numbers"),
    ],
    ids=range(11),
)
def test_one_bad_file_is_named_and_the_rest_is_done(tmp_path, name, damage, message):
    bad = saved(tmp_path / name)
    bad.write_bytes(damage(bad.read_bytes()))
    write(tmp_path / "data/wav.scp", f"bad {bad}\ngood {saved(tmp_path / 'good.wav')}\n")
    write(tmp_path / "data/text", "bad up\ngood up\n")
    command = ["featurize", "--data", tmp_path / "data", "--out", tmp_path / "feats"]
    log = asrkit(*command, "--max-failures", 0.5).stderr
    assert f"utterance bad: {bad}" in log and message in log and "1 utterance, " in log
    assert "1 of 2 utterances failed" in refusal(*command)


def test_an_mp3_that_would_be_read_in_part_is_refused(tones, tmp_path):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, RATE)
    data = saved(tmp_path / "mp3.mp3", np.concatenate([noise, np.zeros(20 * RATE)])).read_bytes()
    (tmp_path / "mp3.mp3").write_bytes(data[data.index(data[:2], 4) :])  # from its second frame
    assert "does not state its length" in refusal("decode", "--model", tones / "model.npz", tmp_path / "mp3.mp3")


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_segments_of_a_long_recording_are_read_alone(tmp_path, monkeypatch, name):
    monkeypatch.setattr(signals, "_HELD_SECONDS", 1)
    monkeypatch.setattr("asrkit.formats.audio.MOST_HOURS", 1 / 3600)
    path, reader = saved(tmp_path / name, np.stack([WHOLE, WHOLE], 1)), signals.SignalReader(RATE)
    np.testing.assert_array_equal(reader.read(Utterance("a", path, span=(0.25, 0.75))), WHOLE[2000:6000])
    np.testing.assert_array_equal(reader.read(Utterance("b", path, span=(1, -1))), WHOLE[8000:])


def test_plain_wav_files_load_no_audio_library(tmp_path):
    script = "import sys, pathlib; from asrkit.formats.audio import read_audio; read_audio(pathlib.Path(sys.argv[1]))"
    script += "; sys.exit(bool({'soundfile', 'soxr'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", script, saved(tmp_path / "a.wav")], check=True)


def in_24_bits(order):
    return b"".join((int(sample) << 8).to_bytes(3, order, signed=True) for sample in WHOLE)


@pytest.mark.parametrize(("order", "mark", "wrong"), [("little", "<", "big"), ("big", ">", "little")])
@pytest.mark.parametrize("encoding", ["int16", "int24", "int32", "float32"])
def test_raw_audio_in_either_byte_order(tmp_path, encoding, order, mark, wrong):
    data = {
        "int16": WHOLE.astype(f"{mark}i2").tobytes(),
        "int24": in_24_bits(order),
        "int32": (WHOLE.astype(int) << 16).astype(f"{mark}i4").tobytes(),
        "float32": (WHOLE / 32768).astype(f"{mark}f4").tobytes(),
    }
    write(tmp_path / "in/a.txt", "up").with_suffix(".raw").write_bytes(data[encoding])
    command = ["prepare", "folder", tmp_path / "in", "--out", tmp_path / "data"]
    assert "--raw-rate" in refusal(*command)
    command += ["--raw-rate", 11025, "--raw-encoding", encoding, "--byte-order"]
    assert f"only with {order}" in refusal(*command, wrong)
    asrkit(*command, order)
    samples, rate = read_audio(read_corpus(tmp_path / "data")[0].audio)
    assert rate == 11025 and np.array_equal(samples, WHOLE)


def test_raw_files_of_any_name_beside_others_and_with_segments(tmp_path):
    for name in ("x/a.1", "y/a.1"):
        write(tmp_path / name, "").write_bytes(np.repeat(WHOLE if name[0] == "x" else WHOLE[::-1], 2).tobytes())
    (tmp_path / "odd").write_bytes(bytes(6))
    saved(tmp_path / "b.wav", WHOLE)
    rows = "id,audio,text,start,end\na,x/a.1,up,0,1\nb,b.wav,up,0,1\nc,y/a.1,up,0,1\nd,odd,up,0,1\n"
    command = ["prepare", "table", write(tmp_path / "t.csv", rows), "--out", tmp_path / "data", "--raw-channels", 2]
    assert "--raw-rate" in refusal(*command)
    assert "odd: 6 bytes cannot be" in asrkit(*command, "--raw-rate", RATE, "--max-failures", 0.3).stderr
    found = [signals.SignalReader(RATE).read(utterance) for utterance in read_corpus(tmp_path / "data")[:3]]
    np.testing.assert_array_equal(found, [WHOLE[:RATE], WHOLE[:RATE], WHOLE[::-1][:RATE]])


def test_commands_run_only_behind_their_flag_and_only_once(tones, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "a b.wav")
    for folder in ("in", "in/test"):
        write(tmp_path / folder / "wav.scp", "../a echo ran >> log; cat 'a b.wav' | cat |\n")
        write(tmp_path / folder / "text", "../a up\n")
    model = ["--model", tones / "model.npz"]
    for command in (["prepare", "kaldi", "in"], ["featurize", "--data", "in"], ["decode", *model, "--data", "in"]):
        assert "asrkit prepare kaldi in" in refusal(*command, "--out", "out")
    assert "--run-commands" in asrkit("check", "--data", "in", ok=False).stdout
    assert not (tmp_path / "log").exists()

    asrkit("prepare", "kaldi", "in", "--run-commands", "--out", "out")
    shutil.move("out", "moved")
    (tmp_path / "a b.wav").unlink()
    assert asrkit("decode", *model, "--data", "moved/test").stdout.split() == ["../a", *WORDS]
    assert (tmp_path / "log").read_text() == "ran\n"


def test_a_command_that_fails_is_named_and_the_rest_is_done(tmp_path):
    lines = [f"a cat {saved(tmp_path / 'a.wav')} |", "b echo no such codec >&2; exit 3 |", "c echo words |"]
    source = write(tmp_path / "in/wav.scp", "\n".join(lines)).parent
    log = refusal("prepare", "kaldi", source, "--run-commands", "--jobs", 2, "--out", tmp_path / "data")
    assert "wav.scp:2: the command failed with status 3: no such codec" in log
    assert "wav.scp:3: the command's output: cannot be read as audio" in log
    assert [utterance.audio.exists() for utterance in read_corpus(tmp_path / "data")] == [True, False, False]


def test_names_with_accents_either_way_are_found(tones, tmp_path):
    apart = unicodedata.normalize("NFD", "Zoë/café 1")
    saved(tmp_path / "données" / f"{apart}.wav")
    write(tmp_path / "données" / apart, "").with_name("café 1.TXT").write_text("up")
    asrkit("prepare", "folder", tmp_path / "données", "--out", tmp_path / "data")
    (found,) = read_corpus(tmp_path / "data")
    assert (found.id, found.speaker, found.words, found.audio.is_file()) == ("café_1", "Zoë", ("up",), True)


def test_a_name_that_no_list_can_hold_is_refused(tmp_path):
    shutil.copy(saved(tmp_path / "a.wav"), write(tmp_path / "in/caf\udce9.wav", ""))
    assert r"caf\xe9.wav' is not one line of UTF-8" in refusal(
        "prepare", "folder", tmp_path / "in", "-o", tmp_path / "d"
    )


def test_a_transcript_whose_audio_is_of_another_kind_is_named(tmp_path):
    saved(tmp_path / "in/a.wav")
    write(write(tmp_path / "in/b.m4a", "").with_suffix(".txt"), "up")
    assert "no audio beside 1 transcript" in asrkit("prepare", "folder", tmp_path / "in", "-o", tmp_path / "d").stderr
