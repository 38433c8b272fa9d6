description: The models and data that densities.py times. Their settings are those of the papers' recipes.
include: tasks/aurora2_style.yaml

stages:
  open_speech:
    stages:
      task:
        mixes:
          - {subset: train, noises: $seen_noises, snr: [clean, 20, 15, 10, 5], copies: $train_copies}
          - {subset: dev, noises: [babble, car, cafe, rain, boat, train, wind], snr: [20, 15, 10, 5, 0], copies: 12}

  # Whole words in noise.
  digits: &featurize {run: featurize, data: task, config: frontend/mfcc_0_d_a_z.yaml}
  digits_flat: {run: init, data: digits/train, config: topology/aurora.yaml}
  digits_8:
    run: train
    data: digits/train
    model: digits_flat
    frames_per_gaussian: 0
    passes: 2
    steps: [{pauses: false, passes: 3}, {}, {gaussians: 2}, {gaussians: 4}, {gaussians: 8, silence_gaussians: 16}]
  digits_16:
    run: train
    data: digits/train
    model: digits_8
    frames_per_gaussian: 0
    steps: [{gaussians: 16, silence_gaussians: 32, passes: 3}]
  digits_plain: {run: tune, model: digits_16, data: digits/dev, word_penalties: 20}

  scene_tree:
    run: cluster scenes
    data: digits/train
    model: digits_plain
    tags: [gender, noise, snr]
    scenes: 18
    tie_threshold: 25
    min_occupancy: 50
  synchronous: {run: train, data: digits/train, model: scene_tree, beam: 125, steps: [{passes: 1}]}

  genders:
    for: {gender: [f, m]}
    stages:
      audio_$gender: {run: prepare merge, source: task/train, where: {gender: $gender}, per_speaker: 20}
      digits_$gender: {<<: *featurize, data: audio_$gender}
      member_$gender: {run: train, data: digits_$gender, model: digits_8, variance_prior: 40, steps: [{passes: 1}]}
  ensemble: {run: init ensemble, model: member_*}

  switching: {run: cluster conditions, data: digits_m, model: digits_plain}

  interframe:
    for: {regression: [diagonal, full]}
    stages:
      ${regression}_${side.name}:
        for: {side: [{name: before, spacing: 2}, {name: after, spacing: -2}]}
        run: init interframe
        data: digits_m
        model: digits_8
        lags: [1, 2, 3, 4]
        spacing: ${side.spacing}
        regression: $regression
        variance_prior: 100
      interframe_$regression:
        run: init product
        model: [digits_8, "${regression}_before", "${regression}_after"]
        exponents: [0.6, 0.2, 0.2]

  digits_lossy: {run: prepare loss, source: digits/dev, max_block: 40}
  digits_${gaps.form}:
    for:
      gaps:
        - {form: block, max_step: 41, decay: 1, cost: 60}
        - {form: general, max_step: 41, decay: 1, cost: 60}
        - {form: skip, max_step: 41, decay: 1, cost: 60}
        - {form: restricted, max_step: 41, decay: 1, cost: null}
        - {form: timed, max_step: null, decay: null, cost: null}
        - {form: interpolated, max_step: null, decay: null, cost: null}
    run: init gaps
    model: digits_plain
    form: ${gaps.form}
    max_step: ${gaps.max_step}
    decay: ${gaps.decay}
    cost: ${gaps.cost}

  # Triphones and a bigram, in frames of 15 ms.
  an4_data: {run: prepare, kind: an4, source: $corpora/an4, download: $download, dev: 14}
  an4_features: {run: featurize, data: an4_data, shift_ms: 15}
  an4_lossy: {run: prepare loss, source: an4_features/dev, max_block: 40, copies: 4}
  an4_bigram: {run: lm, data: an4_data/train, lexicon: an4_data/lexicon.txt, order: 2}
  an4_flat: {run: init, data: an4_features/train, lexicon: an4_data/lexicon.txt, silence: {required: true}}
  an4_mono: &train
    {run: train, config: schedule/small_corpus.yaml, data: an4_features/train, model: an4_flat, gaussians: 4}
  an4_tied: {run: cluster phones, data: an4_features/train, model: an4_mono, context: word, threshold: 0}
  an4_tri: {<<: *train, model: an4_tied, gaussians: 8}
  an4_plain:
    {run: tune, model: an4_tri, data: an4_features/dev, lm: an4_bigram, beam: 200, lm_weights: 10, word_penalties: 0}
  an4_block: {run: init gaps, model: an4_plain, max_step: 41, decay: 1, cost: 70, beam: 60}
  an4_restricted: {run: init gaps, model: an4_plain, form: restricted, max_step: 41, decay: 1}

  semicontinuous: &codebook
    {run: init semicontinuous, data: an4_features/train, model: an4_plain, codebook: 128, covariance_prior: 400}
  phone_codebook: {<<: *codebook, model: an4_mono, codebook: 64, top: 8}
  phones: {run: init phones, data: an4_features/train, model: phone_codebook}
  spelt: {run: prepare phones, source: an4_features/dev, model: an4_mono}
  phones_tuned: {run: tune, model: phones, data: spelt, lm_weights: 4, word_penalties: 0, beam: 60}
  context: {run: cluster states, data: an4_features/train, model: semicontinuous, phones: phones_tuned, weight: 0.8}
