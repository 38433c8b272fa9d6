"""kaldi_features.py WAV.SCP FOLDER: kaldi-native-fbank's nearest to MFCC_0_D_A_Z, as FOLDER/ID.npy."""

import sys
import wave
from pathlib import Path

import kaldi_native_fbank as knf
import numpy as np


def main(script: str, folder: str) -> None:
    options = knf.MfccOptions(use_energy=False, htk_compat=True)
    options.frame_opts = knf.FrameExtractionOptions(dither=0, remove_dc_offset=False, window_type="hamming")
    options.mel_opts = knf.MelBanksOptions(num_bins=26, low_freq=0)
    for line in Path(script).read_text().splitlines():
        name, path = line.split(None, 1)
        with wave.open(path) as audio:
            rate, samples = audio.getframerate(), np.frombuffer(audio.readframes(audio.getnframes()), "<i2")
        mfcc = knf.OnlineMfcc(options)
        # Its binding reads a memoryview faster than an array or a list.
        mfcc.accept_waveform(rate, samples.astype(np.float32).data)
        mfcc.input_finished()
        statics = np.array([mfcc.get_frame(frame) for frame in range(mfcc.num_frames_ready)])
        np.save(Path(folder, name), knf.compute_deltas(knf.DeltaOptions(), statics - statics.mean(axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
