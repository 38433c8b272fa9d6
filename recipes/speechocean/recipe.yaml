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
  features:
    run: featurize
    data: data
    normalize_over: speaker
  trigram:
    run: lm
    data: data/train
    test: data/test
  flat:
    run: init
    data: features/train
    lexicon: $corpus/resource/lexicon.txt
    strip_stress: true
    silence: {required: true}
  mono:
    run: train
    data: features/train
    model: flat
    gaussians: 4
    passes: 3
  tied:
    run: cluster phones
    data: features/train
    model: mono
    context: $context
    states: 700
  tri:
    run: train
    config: schedule/small_corpus.yaml
    data: features/train
    model: tied
    gaussians: 16
    passes: 3
  tuned:
    run: tune
    model: tri
    data: features/dev
    lm: trigram
    lm_weights: [18, 23, 28]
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
