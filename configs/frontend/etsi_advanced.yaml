# ETSI ES 202 050, the Advanced Front End: noise reduction, waveform processing, cepstra, blind equalisation, server
# processing and frame dropping.
kind: etsi_advanced
normalize: none
drop_frames: true
