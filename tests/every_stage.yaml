# Every kind of heavy stage and of density, on the corpus of tones.
settings: {tones: null}
stages:
  strings: {run: prepare join, source: $tones/data/dev, max_words: 2}
  noisy: {run: prepare noise, source: $tones/data/dev, noises: [car], snr: [10]}
  advanced: {run: featurize, data: noisy, config: frontend/etsi_advanced.yaml}
  feats: {run: featurize, data: $tones/data}
  flat: {run: init, data: feats/train, lexicon: $tones/lexicon.txt}
  mono: {run: train, data: feats/train, model: flat, gaussians: 2, passes: 2}
  tied: {run: cluster phones, data: feats/train, model: mono}
  bigram: {run: lm, data: feats/train, order: 2}
  tuned: {run: tune, model: [tied], data: feats/dev, lm: bigram, lm_weights: [5], word_penalties: [-20, 0]}
  times: {run: align, model: tuned, data: $tones/data/dev}
  scenes: {run: cluster scenes, data: feats/train, model: mono, tags: speaker, scenes: 2}
  unnamed: {run: cluster conditions, data: feats/dev}
  spelt: {run: prepare phones, source: feats/dev, model: mono}
  faster: {run: prepare augment, source: $tones/data/dev, speed: [1.1]}
  biased: {run: cluster conditions, data: feats/train, model: mono}
  before: {run: init interframe, data: feats/train, model: mono, lags: [1]}
  product: {run: init product, model: [mono, before], exponents: [1, 0.5]}
  both: {run: init ensemble, model: [mono, before]}
  lossy: {run: init gaps, model: mono, max_step: 3}
  shared: {run: init semicontinuous, data: feats/train, model: tied, codebook: 8}
  phones: {run: init phones, data: feats/train, model: mono}
  context: {run: cluster states, data: feats/train, model: shared, phones: phones, clusters: 2}
  weighted: {run: tune weight, model: context, data: feats/dev, weights: [0.6, 0.9]}
  states: {run: train weights, model: weighted, data: feats/dev}
  mce: {run: train mce, model: mono, data: feats/dev, dev: feats/test, epochs: 1, step_sizes: [1]}
  kinds:
    for: {kind: [scenes, biased, product, both, lossy, states]}
    stages:
      ${kind}_trained: {run: train, data: feats/dev, model: $kind, steps: [{passes: 1}]}
      ${kind}_words: {run: decode, model: "${kind}_trained", data: feats/dev, format: json}
  words: {run: decode, model: mce, data: $tones/data/test, nbest: 2}
