description: Switching linear Gaussian HMMs and MCE training, on English and Arabic digit strings in car-like noise.
note: |
  Unless aurora3_en or aurora3_ar is set, the noise is added, not recorded in a car. The paper's figures are for other
  speech. test is the basic front end on the well-matched split, in both languages.
include: tasks/aurora3_style.yaml

settings:
  mismatched: []  # [mm, hm] adds the medium and high mismatch splits, which the paper does not use
  other_approaches: [A1, A3, A4, A5]  # set against A2 in English, for the paper's Tables 1 to 3
  # A beam must leave room for the penalty, which a path pays on entering a word.
  english: {language: en, penalties: [-40, -10, 20, 50, 80], beam: null, mce_beam: 200}
  arabic: {language: ar, penalties: [-240, -200, -160, -120, -80, -40], beam: 420, mce_beam: 380}
  bias_variance: 0.001
  # The paper has alpha 0.05 and five epochs. README.md says why these differ.
  alpha: 0.0125
  step_sizes: {basic: [3, 10], advanced: [3]}
  epochs: 3

stages:
  # A stage's name ends in LANGUAGE_FRONTEND_SPLIT.
  maximum_likelihood:
    for: {front: [basic, advanced], speech: [$english, $arabic], split: wm}
    stages: &maximum_likelihood
      named:
        for: {id: "${speech.language}_${front}_$split"}
        stages:
          features_$id:
            run: featurize
            data: task_${speech.language}_$split
            config: frontend/etsi_$front.yaml
          flat_$id:
            run: init
            data: features_$id/train
            config: topology/aurora.yaml
          standard_$id:
            run: train
            data: features_$id/train
            model: flat_$id
            config: schedule/aurora_simple.yaml
          # Every system inherits this word penalty.
          tuned_$id:
            run: tune
            model: standard_$id
            data: features_$id/dev
            word_penalties: ${speech.penalties}
            beam: ${speech.beam}
          # The baseline gets the five further passes that the switching model gets.
          ml_cdhmm_$id: &five_passes
            run: train
            data: features_$id/train
            model: tuned_$id
            steps: [{passes: 5}]
          conditions_$id: &conditions
            run: cluster conditions
            data: features_$id/train
            model: tuned_$id
            bias_variance: $bias_variance
          ml_sslghmm_$id:
            <<: *five_passes
            model: conditions_$id

  approaches:
    for:
      approach: $other_approaches
      id: [en_basic_wm, en_advanced_wm]
    stages:
      conditions_${approach}_$id:
        <<: *conditions
        approach: $approach
      ml_sslghmm_${approach}_$id:
        <<: *five_passes
        model: conditions_${approach}_$id
      hyp_ml_sslghmm_${approach}_$id:
        run: decode
        model: ml_sslghmm_${approach}_$id
        data: features_$id/test

  mismatched_training:
    for: {front: [basic, advanced], speech: [$english, $arabic], split: $mismatched}
    stages: *maximum_likelihood

  # In this order, final.npz is the English switching model with the basic front end.
  minimum_error:
    for:
      front:
        - {name: advanced, step_sizes: "${step_sizes.advanced}"}
        - {name: basic, step_sizes: "${step_sizes.basic}"}
      speech: [$arabic, $english]
      density: [cdhmm, sslghmm]
    stages:
      mce_${density}_$id:
        for: {id: "${speech.language}_${front.name}_wm"}
        run: train mce
        data: features_$id/train
        dev: features_$id/dev
        model: ml_${density}_$id
        alpha: $alpha
        step_sizes: ${front.step_sizes}
        epochs: $epochs
        beam: ${speech.mce_beam}

  hyp_${system}_${language}_${front}_wm:
    for: {system: [ml_cdhmm, ml_sslghmm, mce_cdhmm, mce_sslghmm], language: [en, ar], front: [basic, advanced]}
    run: decode
    model: ${system}_${language}_${front}_wm
    data: features_${language}_${front}_wm/test

  tables_4_and_5:
    for:
      row:  # `against` is what the paired test compares with, and `paper` the mean of four languages
        - {front: basic, test: test, system: ml_cdhmm, paper: 7.13, against: []}
        - {front: basic, test: test, system: ml_sslghmm, paper: 6.31, against: "hyp_ml_cdhmm_??_basic_wm"}
        - {front: basic, test: test, system: mce_cdhmm, paper: 5.72, against: "hyp_ml_cdhmm_??_basic_wm"}
        - {front: basic, test: test, system: mce_sslghmm, paper: 5.28, against: "hyp_ml_cdhmm_??_basic_wm"}
        - {front: advanced, test: advanced, system: ml_cdhmm, paper: 4.56, against: []}
        - {front: advanced, test: advanced, system: ml_sslghmm, paper: 4.19, against: "hyp_ml_cdhmm_??_advanced_wm"}
        - {front: advanced, test: advanced, system: mce_cdhmm, paper: 3.91, against: "hyp_ml_cdhmm_??_advanced_wm"}
        - {front: advanced, test: advanced, system: mce_sslghmm, paper: 3.59, against: "hyp_ml_cdhmm_??_advanced_wm"}
    stages:
      score_${row.system}_${row.front}:
        run: score
        ref: task_??_wm/test
        hyp: hyp_${row.system}_??_${row.front}_wm
        against: ${row.against}
        system: ${row.system}
        test: ${row.test}
        paper: ${row.paper}
      score_${row.system}_${language}_${row.front}:
        for: {language: [en, ar]}
        run: score
        ref: task_${language}_wm/test
        hyp: hyp_${row.system}_${language}_${row.front}_wm
        system: ${row.system}
        test: ${row.front}_$language

  table_3:
    for:
      approach: $other_approaches
      row:  # the paper's figures are for Finnish
        - {approach: A1, front: basic, paper: 6.35}
        - {approach: A3, front: basic, paper: 6.37}
        - {approach: A4, front: basic, paper: 6.26}
        - {approach: A5, front: basic, paper: 6.25}
        - {approach: A1, front: advanced, paper: 3.44}
        - {approach: A3, front: advanced, paper: 3.47}
        - {approach: A4, front: advanced, paper: 3.56}
        - {approach: A5, front: advanced, paper: 3.47}
    when: {row.approach: $approach}
    stages:
      score_ml_sslghmm_${approach}_en_${row.front}:
        run: score
        ref: task_en_wm/test
        hyp: hyp_ml_sslghmm_${approach}_en_${row.front}_wm
        against: hyp_ml_sslghmm_en_${row.front}_wm
        system: ml_sslghmm_$approach
        test: ${row.front}_en
        paper: ${row.paper}

  mismatched_testing:
    for: {split: $mismatched, front: [basic, advanced], system: [ml_cdhmm, ml_sslghmm]}
    stages:
      hyp_${system}_${language}_${front}_$split:
        for: {language: [en, ar]}
        run: decode
        model: ${system}_${language}_${front}_$split
        data: features_${language}_${front}_$split/test
      score_${system}_${front}_$split:
        run: score
        ref: task_??_$split/test
        hyp: hyp_${system}_??_${front}_$split
        system: $system
        test: ${front}_$split
