description: The best combination of front end, augmentation and methods on digit strings in noise. Needs librosa.
note: |
  combined and mfcc are compared with baseline, the other front ends with mfcc, the augmentations with advanced,
  and scenes, biases, product and mce with speed.
include: tasks/aurora2_baseline.yaml

settings:
  front_ends:
    - {name: mfcc, config: mfcc_0_d_a_z, normalize: mean, against: baseline}
    - {name: mfcc_variance, config: mfcc_0_d_a_z, normalize: mean_variance, against: mfcc}
    - {name: slaney, config: slaney, normalize: mean, against: mfcc}
    - {name: pcen, config: pcen, normalize: mean_variance, against: mfcc}
    - {name: advanced, config: etsi_advanced, normalize: none, against: mfcc}
  augmentations:
    - {name: speed, speed: [0.9, 1, 1.1], tempo: [], pitch: []}
    - {name: tempo, speed: [], tempo: [0.85, 1, 1.2], pitch: []}
    - {name: pitch, speed: [], tempo: [], pitch: [-1.5, 0, 1.5]}

stages:
  # Each front end gets a model of the baseline's size. Up to 4 Gaussians, a third of the data is enough.
  third_audio: {run: prepare merge, source: task/train, per_speaker: 24}
  front_ends:
    for: {front: $front_ends}
    stages:
      ${front.name}_${part.name}:
        for:
          part:
            - {name: third, audio: third_audio}
            - {name: train, audio: task/train}
            - {name: dev, audio: task/dev}
            - {name: test, audio: test_audio}
        run: featurize
        data: ${part.audio}
        config: frontend/${front.config}.yaml
        normalize: ${front.normalize}
      ${front.name}_flat: {run: init, data: "${front.name}_third", config: topology/aurora.yaml}
      ${front.name}_small:
        run: train
        data: ${front.name}_third
        model: ${front.name}_flat
        frames_per_gaussian: 0
        beam: 120
        steps:
          - {pauses: false, passes: 3}
          - {gaussians: 1, silence_gaussians: 2, passes: 2}
          - {gaussians: 2, silence_gaussians: 4, passes: 2}
          - {gaussians: 4, silence_gaussians: 8, passes: 3}
      ${front.name}_full: &full_size
        run: train
        data: ${front.name}_train
        model: ${front.name}_small
        frames_per_gaussian: 0
        beam: 120
        passes: 3
        steps: [{passes: 1}, {gaussians: 8, silence_gaussians: 16}, {gaussians: 16, silence_gaussians: 32}]
      ${front.name}_model:
        run: tune
        model: ${front.name}_full
        data: ${front.name}_dev
        word_penalties: [0, 20, 40, 60]

  # From here on the front end is the advanced one. Three versions of a string get three noisy copies each, so every
  # augmented set is as large as the task's.
  augmentations:
    for: {change: $augmentations}
    stages:
      ${change.name}_strings:
        run: prepare augment
        source: strings
        speed: ${change.speed}
        tempo: ${change.tempo}
        pitch: ${change.pitch}
      ${change.name}_audio:
        run: prepare noise
        source: ${change.name}_strings
        noise: backgrounds
        babble: babble_speech
        mixes:
          - {subset: train, noises: $seen_noises, snr: [clean, 20, 15, 10, 5], copies: 3}
          # These claim their stretches of each noise, so that training gets only the stretch that it has in the task.
          - &dev_stretch {subset: dev, into: unused, noises: $seen_noises, snr: 20, copies: 1}
          - &test_stretch {subset: test, into: unused, noises: $seen_noises, snr: 20, copies: 1}
      ${change.name}_train: {run: featurize, data: "${change.name}_audio/train", config: frontend/etsi_advanced.yaml}
      ${change.name}_full: {<<: *full_size, data: "${change.name}_train", model: advanced_small}
      ${change.name}_model: &tuned
        run: tune
        model: ${change.name}_full
        data: advanced_dev
        word_penalties: [-15, 0, 15, 30, 45]

  # Each of the papers' densities, on the model that was trained at three speeds.
  scenes_start: {run: cluster scenes, data: speed_train, model: speed_model, tags: [gender, noise, snr, speed], scenes: 16}
  biases_start: {run: cluster conditions, data: speed_train, model: speed_model, conditions: 4, classes: 16}
  interframe:
    run: init interframe
    data: speed_train
    model: speed_model
    lags: [4, -4]
    regression: full
    variance_prior: 100
  product_start: {run: init product, model: [speed_model, interframe], exponents: [0.8, 0.2]}
  densities:
    for: {density: [scenes, biases, product]}
    stages:
      ${density}_trained: {run: train, data: speed_train, model: "${density}_start", beam: 120, steps: [{passes: $passes}]}
      ${density}_model: {<<: *tuned, model: "${density}_trained"}

  # None of those densities helps on development data, so MCE starts from the plain one. It learns from errors, and gets
  # speech that the model has not been trained on: the pitched strings, in the task's noise or in louder noise.
  mce_trained: &mce
    run: train mce
    data: pitch_train
    dev: advanced_dev
    model: speed_model
    alpha: 0.0125
    rivals: 4
    epochs: 2
    step_sizes: 10
    beam: 160
  mce_model: {<<: *tuned, model: mce_trained}
  loud_audio:
    run: prepare noise
    source: pitch_strings
    noise: backgrounds
    babble: babble_speech
    mixes: [{subset: train, noises: $seen_noises, snr: [10, 5, 0], copies: 3}, *dev_stretch, *test_stretch]
  loud_train: {run: featurize, data: loud_audio/train, config: frontend/etsi_advanced.yaml}
  loud_trained: {<<: *mce, data: loud_train, step_sizes: 7}
  combined_model: {<<: *tuned, model: [mce_trained, loud_trained]}

  baseline_words: {run: decode, model: baseline_model, data: test_features}
  baseline: {run: score, ref: test_audio, hyp: baseline_words}
  front_end_rows:
    for: {front: $front_ends}
    stages:
      ${front.name}_words: {run: decode, model: "${front.name}_model", data: "${front.name}_test"}
      ${front.name}: {run: score, ref: test_audio, hyp: "${front.name}_words", against: "${front.against}_words"}
  other_rows:
    for:
      row:
        - {name: speed, against: advanced}
        - {name: tempo, against: advanced}
        - {name: pitch, against: advanced}
        - {name: scenes, against: speed}
        - {name: biases, against: speed}
        - {name: product, against: speed}
        - {name: mce, against: speed}
        - {name: combined, against: baseline}
    stages:
      ${row.name}_words: {run: decode, model: "${row.name}_model", data: advanced_test}
      ${row.name}: {run: score, ref: test_audio, hyp: "${row.name}_words", against: "${row.against}_words"}
