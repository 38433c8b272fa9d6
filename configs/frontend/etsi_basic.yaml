# The basic front end of Zhu, Huo and Wu: the cepstra, server processing and frame dropping of ES 202 050, without its
# noise reduction, waveform processing and equalisation.
kind: etsi_basic
normalize: none
drop_frames: true
