description: Synchronous HMMs, the scene tree and multiplex Viterbi, on digit strings in noise.
note: |
  The paper's figures are on Aurora 2. Unless --set aurora2=PATH was given, ours are on a far smaller task of the same
  shape, so compare gains and not error rates. The tables by noise and SNR are in *_by_noise/report.txt.
include: tasks/aurora2_baseline.yaml

settings:
  scene_tags: [gender, noise, snr]
  table_1:
    - {scenes: 2, paper: 7.07}
    - {scenes: 6, paper: 6.61}
    - {scenes: 10, paper: 6.38}
    - {scenes: 18, paper: 6.25}
    - {scenes: 34, paper: 6.27}
  table_2:
    - {beam: inf, paper: 6.25}
    - {beam: 100, paper: 6.25}
    - {beam: 50, paper: 6.35}
    - {beam: 20, paper: 6.81}

stages:
  parts_of_the_test:
    for:
      part:
        - {name: extremes, where: {snr: [clean, -5]}}
        - {name: sample, where: {snr: [5], set: [A]}}
    stages:
      ${part.name}_audio: {run: prepare merge, source: task/test, where: "${part.where}"}
      ${part.name}_features: {run: featurize, data: "${part.name}_audio", config: frontend/mfcc_0_d_a_z.yaml}

  # A synchronous HMM for each number of scenes, and the best of them.
  synchronous_models:
    for: {row: $table_1}
    stages:
      tree_${row.scenes}:
        run: cluster scenes
        data: features/train
        model: sized
        tags: $scene_tags
        scenes: ${row.scenes}
      scenes_${row.scenes}: &hidden_scenes
        run: train
        data: features/train
        model: tree_${row.scenes}
        beam: 125
        steps: [{passes: $passes}]
  tied_tree:
    run: cluster scenes
    data: features/train
    model: sized
    tags: $scene_tags
    scenes: 18
    tie_threshold: 25
    min_occupancy: 50
  tied_18: {<<: *hidden_scenes, model: tied_tree}
  best_count: {run: tune, model: scenes_*, data: features/dev, word_penalties: [20], scene_beam: 50}

  # For noise that changes within an utterance, each system is tuned on such noise.
  switch_cost_$cost:
    for: {cost: [5, 15, 45]}
    run: tune
    model: best_count
    data: features/dev_changing
    word_penalties: [0]
    switch_cost: $cost
  ${system.name}_changing_model:
    for:
      system:
        - {name: baseline, from: baseline_model}
        - {name: synchronous, from: best_count}
        - {name: switching, from: switch_cost_*}
    run: tune
    model: ${system.from}
    data: features/dev_changing
    word_penalties: [-20, 0, 20, 40]

  synchronous_model: {run: tune, model: best_count, data: features/dev, word_penalties: $penalties}

  headline:
    for:
      system:
        - {name: baseline, paper: 7.53, against: []}
        - {name: synchronous, paper: 6.25, against: baseline_words}
    stages:
      ${system.name}_words: {run: decode, model: "${system.name}_model", data: test_features}
      ${system.name}:
        run: score
        ref: test_audio
        hyp: ${system.name}_words
        against: ${system.against}
        paper: ${system.paper}
      ${system.name}_extremes: {run: decode, model: "${system.name}_model", data: extremes_features}
      ${system.name}_by_noise:
        run: score
        ref: task/test
        hyp: ["${system.name}_words", "${system.name}_extremes"]
        table: [set, noise, snr]
        system: ${system.name}
        test: clean_to_-5dB

  changing_noise:
    for:
      system:
        - {name: baseline, against: []}
        - {name: synchronous, against: baseline_changing_words}
        - {name: switching, against: synchronous_changing_words}
    stages:
      ${system.name}_changing_words:
        run: decode
        model: ${system.name}_changing_model
        data: features/test_changing
      ${system.name}_changing:
        run: score
        ref: task/test_changing
        hyp: ${system.name}_changing_words
        against: ${system.against}
        system: ${system.name}
        test: changing

  # Table 2: scene pruning, with 18 scenes and tied substates.
  pruning:
    for: {row: $table_2}
    stages:
      pruned_${row.beam}_words: {run: decode, model: tied_18, data: test_features, scene_beam: "${row.beam}"}
      pruned_${row.beam}:
        run: score
        ref: test_audio
        hyp: pruned_${row.beam}_words
        against: baseline_words
        system: tied_18_scene_beam_${row.beam}
        paper: ${row.paper}

  # What multiplexing loses. A search for each of 18 scenes is slow, so this is on a part of the test.
  searches:
    for:
      search:
        - {name: multiplex, against: []}
        - {name: exact, against: multiplex_words}
    stages:
      ${search.name}_words:
        run: decode
        model: scenes_18
        data: sample_features
        scene_search: ${search.name}
        scene_beam: inf
      ${search.name}_18:
        run: score
        ref: sample_audio
        hyp: ${search.name}_words
        against: ${search.against}
        test: A_5dB

  # Table 1: the number of scenes, with no scene pruning.
  numbers_of_scenes:
    for: {row: $table_1}
    stages:
      unpruned_${row.scenes}_words: {run: decode, model: "scenes_${row.scenes}", data: test_features, scene_beam: inf}
      unpruned_${row.scenes}:
        run: score
        ref: test_audio
        hyp: unpruned_${row.scenes}_words
        against: baseline_words
        system: scenes_${row.scenes}
        paper: ${row.paper}
