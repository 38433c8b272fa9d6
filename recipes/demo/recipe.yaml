description: Connected digits from synthetic voices. It needs no corpus.
note: |
  These voices are synthetic (eSpeak NG), so the figure says nothing about real speech.
  For real speech, run: asrkit run an4 --set download=true

stages:
  data:
    run: prepare
    kind: synthetic
    test: 0.2
    dev: 0.15
  features:
    run: featurize
    data: data
    # Some voices are very high. A coarse spectrum does not resolve their harmonics.
    filters: 16
    cepstra: 8
    normalize: mean_variance
  flat:
    run: init
    data: features/train
    config: topology/aurora.yaml
    states: 12
    variance_floor: 0.1
  trained:
    run: train
    data: features/train
    model: flat
    gaussians: 4
    passes: 3
  tuned:
    run: tune
    model: trained
    data: features/dev
  recognised:
    run: decode
    model: tuned
    data: features/test
  digits:
    run: score
    ref: data/test
    hyp: recognised
