# The plain HMM of the Aurora 2-style task. See docs/tasks.md.
# It ends in the stage `baseline_model`. The headline test set is `test_audio`, with `test_features`.
include: aurora2_style.yaml

settings:
  back_end: complex  # with the licensed corpus: simple or complex
  passes: 2  # further passes, once the size is chosen
  penalties: [0, 20, 40]

stages:
  features: {run: featurize, data: task, config: frontend/mfcc_0_d_a_z.yaml}
  test_audio: {run: prepare merge, source: task/test, where: {snr: [20, 15, 10, 5, 0]}}
  test_features: {run: featurize, data: test_audio, config: frontend/mfcc_0_d_a_z.yaml}

  # The size that suits the corpus.
  flat: {run: init, data: features/train, config: topology/aurora.yaml}
  sizes_to_choose_from:
    when: {aurora2: null}
    stages:
      start:
        run: train
        data: features/train
        model: flat
        frames_per_gaussian: 0
        passes: 3
        steps: [{pauses: false}, {gaussians: 1, silence_gaussians: 2}, {gaussians: 2, silence_gaussians: 4}]
      plain_${size.words}:
        for:
          size:
            - {words: 4, silence: 8, from: start}
            - {words: 8, silence: 16, from: plain_4}
            - {words: 16, silence: 32, from: plain_8}
        run: train
        data: features/train
        model: ${size.from}
        frames_per_gaussian: 0
        steps: [{gaussians: "${size.words}", silence_gaussians: "${size.silence}"}]
  plain_standard:
    when: $aurora2
    run: train
    data: features/train
    model: flat
    config: schedule/aurora_$back_end.yaml
  sized: {run: tune, model: plain_*, data: features/dev, word_penalties: $penalties}
  # The baseline may have the further passes that the models built on `sized` get.
  longer: {run: train, data: features/train, model: sized, steps: [{passes: $passes}]}
  baseline_model: {run: tune, model: [sized, longer], data: features/dev, word_penalties: $penalties}
