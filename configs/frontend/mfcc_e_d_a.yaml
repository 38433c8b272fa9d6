# HTK's MFCC_E_D_A: normalised log energy in place of c0, and no mean normalisation.
kind: mfcc
c0: false
energy: true
deltas: 2
normalize: none
