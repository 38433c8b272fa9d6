# HTK's FBANK: the log mel bands alone.
kind: fbank
deltas: 0
normalize: none
