# Cepstra of librosa's mel bands, which are Slaney's, over the power spectrum. Needs the extra `librosa`.
kind: slaney
power: true
normalize: mean
