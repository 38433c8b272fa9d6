"""sphinx_decode.py MODEL SCRIPT BEAM OUT: pocketsphinx's grammar search, on finished features."""

import math
import sys
from pathlib import Path

from feature_files import listed_features
from pocketsphinx import Decoder

_WIDEST_BEAM = 700  # Sphinx takes a beam as a probability, in double precision


def main(folder: str, script: str, beam: str, out: str) -> None:
    decoder = Decoder(
        hmm=folder,
        dict=str(Path(folder, "dict")),
        fsg=str(Path(folder, "loop.fsg")),
        loglevel="FATAL",
        # The features are taken as they are, and the grammar holds all the weights.
        **{"feat": "39", "ceplen": 39, "ncep": 39, "cmn": "none"},
        **{"lw": 1.0, "wip": 1.0, "fsgusefiller": False, "bestpath": False, "maxhmmpf": -1},
        **dict.fromkeys(("beam", "pbeam", "wbeam"), math.exp(-min(float(beam), _WIDEST_BEAM))),
    )
    with Path(out).open("w") as file:
        for name, frames in listed_features(script):
            decoder.start_utt()
            decoder.process_cep(frames.tobytes(), full_utt=True)
            decoder.end_utt()
            best = decoder.hyp()
            print(name, *(word for word in (best.hypstr if best else "").split() if word != "<sil>"), file=file)


if __name__ == "__main__":
    main(*sys.argv[1:])
