# HTK's MFCC_0_D_A_Z, which is also what `featurize` computes by default.
kind: mfcc
c0: true
deltas: 2
normalize: mean
