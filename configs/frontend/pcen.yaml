# Cepstra of librosa's mel bands after per-channel energy normalisation. Needs the extra `librosa`.
kind: pcen
normalize: mean
