description: Asynchronous HMMs for speech with missing frames, on digit strings and AN4.
note: |
  test has a block of at most 40 frames missing from each utterance, and test_N of at most N. They pool both tasks.
  The paper's figures are on IBM's in-car corpus, so compare gains and not error rates.
include: tasks/digit_strings.yaml

settings:
  copies: 3  # of each test utterance, with different losses
  max_step: 41  # a gap hides up to 40 frames
  # Every system is tuned on development speech of which half is whole and half has lost a block.
  tasks:
    - name: digits
      lm: null
      beam: 250
      dev_copies: 3
      lm_weight: 15
      penalties: [-20, 0, 20, 40, 60]
      with_gaps: {penalties: [-10, -5, 0, 5, 10], costs: [45, 60, 80], beam: 70}
    - name: an4
      lm: an4_bigram
      beam: 200
      dev_copies: 1
      lm_weight: 10  # better than 7 or 13 for the standard HMM on development data
      penalties: [-10, 0, 10]
      with_gaps: {penalties: [0, 10], costs: [70, 100], beam: 60}
  table_1:
    - {test: test_0, standard: 2.36, asynchronous: 4.64, interpolated: 2.36, restricted: 2.36}
    - {test: test_20, standard: 6.15, asynchronous: 5.80, interpolated: 4.06, restricted: 4.14}
    - {test: test_30, standard: 9.41, asynchronous: 7.21, interpolated: 6.35, restricted: 5.56}
    - {test: test, standard: 12.47, asynchronous: 9.23, interpolated: 8.92, restricted: 7.44}

stages:
  # The standard HMMs, trained on whole speech in the paper's frames of 15 ms.
  digits_features: {run: featurize, data: strings, shift_ms: 15}
  digits_flat: {run: init, data: digits_features/train, config: topology/aurora.yaml, states: 10}
  digits_size_$size:
    for: {size: [4, 8]}
    run: train
    config: schedule/small_corpus.yaml
    data: digits_features/train
    model: digits_flat
    gaussians: $size
  digits_model: {run: tune, model: "digits_size_*", data: digits_features/dev}

  an4_data: {run: prepare, kind: an4, source: $corpora/an4, download: $download, dev: 14}
  an4_features: {run: featurize, data: an4_data, shift_ms: 15}
  an4_bigram: {run: lm, data: an4_data/train, lexicon: an4_data/lexicon.txt, order: 2}
  an4_flat: {run: init, data: an4_features/train, lexicon: an4_data/lexicon.txt, silence: {required: true}}
  an4_mono: {run: train, config: schedule/small_corpus.yaml, data: an4_features/train, model: an4_flat, gaussians: 4}
  an4_tied: {run: cluster phones, data: an4_features/train, model: an4_mono, context: word, threshold: 0}
  an4_model: {run: train, config: schedule/small_corpus.yaml, data: an4_features/train, model: an4_tied, gaussians: 8}

  systems:
    for: {task: $tasks}
    stages:
      ${task.name}_dev:
        run: prepare loss
        source: ${task.name}_features/dev
        max_block: [0, 40]
        copies: ${task.dev_copies}
      ${task.name}_test_0: {run: prepare loss, source: "${task.name}_features/test", max_block: 0}
      ${task.name}_${set.name}:
        for:
          set: [{name: test_20, block: 20}, {name: test_30, block: 30}, {name: test, block: 40}]
        run: prepare loss
        source: ${task.name}_features/test
        max_block: ${set.block}
        copies: $copies

      ${task.name}_standard:
        run: tune
        model: ${task.name}_model
        data: ${task.name}_dev
        lm: ${task.lm}
        beam: ${task.beam}
        lm_weights: ${task.lm_weight}
        word_penalties: ${task.penalties}
      ${task.name}_asynchronous_prior_$cost:
        for: {cost: "${task.with_gaps.costs}"}
        run: init gaps
        model: ${task.name}_standard
        max_step: $max_step
        decay: 1
        cost: $cost
        beam: ${task.with_gaps.beam}
      ${task.name}_restricted_prior:
        run: init gaps
        model: ${task.name}_standard
        form: restricted
        max_step: $max_step
        decay: 1
      ${task.name}_$system:
        for: {system: [asynchronous, restricted]}
        run: tune
        model: ${task.name}_${system}_prior*
        data: ${task.name}_dev
        lm_weights: ${task.lm_weight}
        word_penalties: ${task.with_gaps.penalties}
      interpolation:
        for: {form: [interpolated, log_interpolated]}
        stages:
          ${task.name}_${form}_form: {run: init gaps, model: "${task.name}_standard", form: $form}
          ${task.name}_$form:
            run: tune
            model: ${task.name}_${form}_form
            data: ${task.name}_dev
            lm_weights: ${task.lm_weight}
            word_penalties: ${task.penalties}

      ${task.name}_${system}_${row.test}_words:
        for: {row: $table_1, system: [standard, asynchronous, interpolated, restricted]}
        run: decode
        model: ${task.name}_$system
        data: ${task.name}_${row.test}
      ${task.name}_log_interpolated_test_words:
        run: decode
        model: ${task.name}_log_interpolated
        data: ${task.name}_test

  table:
    for: {row: $table_1}
    stages:
      ${system.name}_${row.test}:
        for:
          system:
            - {name: standard, paper: "${row.standard}", against: []}
            - {name: asynchronous, paper: "${row.asynchronous}", against: "standard_${row.test}/hyp.txt"}
            - {name: interpolated, paper: "${row.interpolated}", against: "standard_${row.test}/hyp.txt"}
            - {name: restricted, paper: "${row.restricted}", against: "interpolated_${row.test}/hyp.txt"}
        run: score
        ref: ["digits_${row.test}", "an4_${row.test}"]
        hyp: ["digits_${system.name}_${row.test}_words", "an4_${system.name}_${row.test}_words"]
        against: ${system.against}
        system: ${system.name}
        test: ${row.test}
        paper: ${system.paper}
  log_interpolated:
    run: score
    ref: [digits_test, an4_test]
    hyp: "*_log_interpolated_test_words"
    against: restricted_test/hyp.txt
  ${task.name}_${system}_${test}_score:
    for: {task: $tasks, test: [test_0, test], system: [standard, asynchronous, interpolated, restricted]}
    run: score
    ref: ${task.name}_$test
    hyp: ${task.name}_${system}_${test}_words
    system: $system
    test: ${task.name}_$test

  # The rest is on the digits alone. First, other models of a lost block.
  paper_prior_from: {run: init gaps, model: digits_standard}
  timed_from: {run: init gaps, model: digits_standard, form: timed}
  skip_from_$cost:
    for: {cost: [45, 60, 80]}
    run: init gaps
    model: digits_standard
    form: skip
    max_step: $max_step
    decay: 1
    cost: $cost

  # Retraining on speech that has lost blocks, by Baum-Welch and by nested EM. Neither is told where they were.
  lossy_train: {run: prepare loss, source: digits_features/train, max_block: 40, copies: 2}
  nested_start: {run: init gaps, model: digits_standard, max_step: $max_step, decay: 0.9, cost: 10}
  ${step.to}:
    for:
      step: [{from: digits_standard, to: standard_retrained_from}, {from: nested_start, to: nested}]
    run: train
    data: lossy_train
    model: ${step.from}
    variance_prior: 40
    steps: [{passes: 3}]
  asynchronous_retrained_from_$cost:
    for: {cost: [45, 60, 80]}
    run: init gaps
    model: nested
    cost: $cost

  others:
    for:
      system:
        - {name: paper_prior, penalties: [-40, -30, -20, -10]}
        - {name: timed, penalties: [-10, 0, 10, 20]}
        - {name: skip, penalties: [-5, 0, 5]}
        - {name: standard_retrained, penalties: [-20, 0, 20, 40, 60]}
        - {name: asynchronous_retrained, penalties: [-10, -5, 0, 5]}
    stages:
      ${system.name}:
        run: tune
        model: ${system.name}_from*
        data: digits_dev
        word_penalties: ${system.penalties}
      tests:
        for: {test: [digits_test_0, digits_test]}
        stages:
          ${system.name}_${test}_words: {run: decode, model: "${system.name}", data: $test}
          ${system.name}_${test}_score:
            run: score
            ref: $test
            hyp: ${system.name}_${test}_words
            system: ${system.name}
            test: $test

  # Bursty loss: 15% of the packets of 30 ms, in runs of four on average.
  bursty_$part:
    for: {part: [dev, test]}
    run: prepare loss
    source: digits_features/$part
    bad_share: 0.15
    copies: $copies
  bursty_${system.name}_from:
    for:
      system:
        - {name: standard, form: none, max_step: null, decay: null}
        - {name: interpolated, form: interpolated, max_step: null, decay: null}
        - {name: log_interpolated, form: log_interpolated, max_step: null, decay: null}
        - {name: restricted, form: restricted, max_step: 25, decay: 0.88}
    run: init gaps
    model: digits_standard
    form: ${system.form}
    max_step: ${system.max_step}
    decay: ${system.decay}
  bursty_${system.name}_from_$cost:
    for:
      system:
        - {name: asynchronous, form: block, max_delay: null}
        - {name: skip, form: skip, max_delay: null}
        - {name: general, form: general, max_delay: 48}
      cost: [15, 30, 45]
    run: init gaps
    model: digits_standard
    form: ${system.form}
    max_step: 25
    max_delay: ${system.max_delay}
    decay: 0.88
    cost: $cost
  bursts:
    for:
      system:
        - {name: standard, penalties: [0, 20, 40, 60]}
        - {name: interpolated, penalties: [20, 40, 60, 80]}
        - {name: log_interpolated, penalties: [20, 40, 60, 80]}
        - {name: restricted, penalties: [-10, 0, 10, 20]}
        - {name: asynchronous, penalties: [-10, 0, 10]}
        - {name: general, penalties: [0, 10]}
        - {name: skip, penalties: [-10, 0, 10]}
    stages:
      bursty_${system.name}:
        run: tune
        model: bursty_${system.name}_from*
        data: bursty_dev
        word_penalties: ${system.penalties}
      bursty_${system.name}_words: {run: decode, model: "bursty_${system.name}", data: bursty_test}
      bursty_${system.name}_score:
        run: score
        ref: bursty_test
        hyp: bursty_${system.name}_words
        system: ${system.name}
        test: digits_bursty
