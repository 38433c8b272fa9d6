"""hmmlearn_pass.py MODEL SCRIPT OUT: one pass of EM on one word's HMM.

hmmlearn lets a path end in any state. So the exit becomes a further state, which alone accepts a further frame.
"""

import sys

import numpy as np
from feature_files import listed_features
from hmmlearn.hmm import GMMHMM

_FAR = 1000.0


class Started(GMMHMM):
    def _init(self, *_: object) -> None:
        """GMMHMM runs k-means even if it is given all its parameters."""


def main(model: str, script: str, out: str) -> None:
    arrays = dict(np.load(model))
    sizes, dimension = arrays["sizes"], arrays["means"].shape[1]
    hmm = Started(len(sizes) + 1, sizes.max(), n_iter=1, params="tmcw", init_params="")
    hmm.startprob_, hmm.transmat_ = arrays["transitions"][0, 1:], arrays["transitions"][1:, 1:]
    hmm.transmat_[-1, -1] = 1
    used = np.arange(hmm.n_mix) < np.append(sizes, 0)[:, None]
    hmm.weights_, hmm.means_ = np.full(used.shape, 1e-30), np.full((*used.shape, dimension), -_FAR)
    hmm.covars_ = np.full_like(hmm.means_, 1 / (2 * np.pi))  # so that the further frame's density is 1
    hmm.weights_[used], hmm.means_[used], hmm.covars_[used] = arrays["weights"], arrays["means"], arrays["variances"]
    hmm.weights_[-1], hmm.means_[-1] = 1 / hmm.n_mix, _FAR

    features = [np.vstack([frames, np.full(dimension, _FAR)]) for _, frames in listed_features(script)]
    with np.errstate(all="ignore"):
        hmm.fit(np.concatenate(features), [len(frames) for frames in features])
    likelihood = hmm.monitor_.history[-1] / sum(len(frames) - 1 for frames in features)
    np.savez(out, likelihood=likelihood, centres=np.nansum(hmm.weights_[:-1, :, None] * hmm.means_[:-1], axis=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
