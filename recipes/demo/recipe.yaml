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
  flat:
    run: init
    data: features/train
    config: topology/aurora.yaml
    states: 12
  trained:
    run: train
    data: features/train
    model: flat
    gaussians: 4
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
