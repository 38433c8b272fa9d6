description: AN4 from audio to score with the monophone schedule of the HTK Book's tutorial, for benchmarks/run.py.

settings: {train: ./train, test: ./test, lexicon: ./lexicon.txt}

stages:
  train_features: {run: featurize, data: $train}
  test_features: {run: featurize, data: $test}
  flat:
    run: init
    data: train_features
    lexicon: $lexicon
    shapes:
      sp: {states: 1, stay: 0.5, arcs: [[enter, exit, 0.3]]}
    ties: [[sp.1, sil.2]]
    silence: {required: true, between: [sp, sil]}
  model:
    run: train
    data: train_features
    model: flat
    frames_per_gaussian: 0
    beam: 250
    max_beam: 1000
    passes: 4
    steps: [{passes: 3, pauses: false}, {}, {gaussians: 2}, {gaussians: 4}, {gaussians: 8}]
  words: {run: decode, model: model, data: test_features, loop: true, lm_weight: 5, word_penalty: -40, beam: 250}
  mono: {run: score, ref: $test, hyp: words}
