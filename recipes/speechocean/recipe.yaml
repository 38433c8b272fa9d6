description: Triphones and a trigram on speechocean762, read from its Kaldi directories.

settings:
  corpus: $corpora/speechocean762
  download: false
  context: word

stages:
  data:
    run: prepare
    kind: kaldi
    source: $corpus
    download: $download
    dev: 7
  ${part}_features:  # the test is decoded from its audio
    for: {part: [train, dev]}
    run: featurize
    data: data/$part
    normalize_over: speaker
  trigram:
    run: lm
    data: data/train
    test: data/test
  flat:
    run: init
    data: train_features
    lexicon: $corpus/resource/lexicon.txt
    strip_stress: true
    silence: {required: true}
  mono:
    run: train
    data: train_features
    model: flat
    gaussians: 4
    passes: 3
  tied:
    run: cluster phones
    data: train_features
    model: mono
    context: $context
    states: 700
  tri:
    run: train
    config: schedule/small_corpus.yaml
    data: train_features
    model: tied
    gaussians: 16
    passes: 3
  tuned:
    run: tune
    model: tri
    data: dev_features
    lm: trigram
    lm_weights: [12, 15, 18, 22]
    word_penalties: [-50, -30, -10]
    beam: 200
    max_active: 1500
  words:
    run: decode
    model: tuned
    data: data/test
  tri_trigram:
    run: score
    ref: data/test
    hyp: words
