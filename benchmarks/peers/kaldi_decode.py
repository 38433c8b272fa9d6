"""kaldi_decode.py MODEL SCRIPT BEAM OUT: Kaldi's FasterDecoder, as kaldi-hmm-gmm has it."""

import sys
from itertools import pairwise
from pathlib import Path

import kaldi_hmm_gmm as khg
import kaldifst
import numpy as np
from feature_files import listed_features


def main(folder: str, script: str, beam: str, out: str) -> None:
    arrays, gaussians = dict(np.load(Path(folder, "model.npz"))), khg.AmDiagGmm()
    for first, last in pairwise(arrays["first"]):
        mixture = khg.DiagGmm(last - first, arrays["means"].shape[1])
        mixture.set_weights(arrays["weights"][first:last])
        mixture.set_invvars_and_means(1 / arrays["variances"][first:last], arrays["means"][first:last])
        mixture.compute_gconsts()
        gaussians.add_pdf(mixture)
    graph = kaldifst.StdVectorFst.read(str(Path(folder, "graph.fst")))
    decoder = khg.FasterDecoder(graph, khg.FasterDecoderOptions(beam=min(float(beam), 1e9)))
    with Path(out).open("w") as file:
        for name, frames in listed_features(script):
            decoder.decode(khg.DecodableAmDiagGmmUnmapped(gaussians, frames))
            labels = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
            print(name, *arrays["words"][labels], file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
