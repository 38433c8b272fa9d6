description: Inter-frame dependent HMMs, and their products with a standard HMM, on the E-set and on phones.
note: |
  test is the E-set, with every speaker tested once. phones is phone recognition, so its words are phones.
  The paper's figures are from other corpora: BT's isolated letters, and TIMIT.

settings:
  eset: true # whether to run each task
  phones: true
  letters: null # a folder of isolated letters, in place of those cut from AN4
  timit: null # TIMIT's folder, in place of speechocean762
  download: false

  folds: 5
  fold_numbers: [1, 2, 3, 4, 5] # change the two together
  normalize: mean
  regression: full
  spacings: [1, 2, 3] # N lags are s, 2s ... Ns; each system chooses s on each fold's development speakers
  prior: 100 # frames of smoothing for every system's covariances

  # The paper's Tables 1 to 3. k is the number of Gaussians in the standard factor, if there is one, and n the number
  # of lags on each side.
  standards:
    - {name: standard_k1, k: 1, paper: 13.7}
    - {name: standard_k3, k: 3, paper: 11.2}
    - {name: standard_k5, k: 5, paper: 10.4}
    - {name: standard_k8, k: 8, paper: null}
    - {name: standard_k12, k: 12, paper: null}
    - {name: standard_k16, k: 16, paper: null}
    - {name: standard, k: "*", paper: 10.4}
  systems:
    - {name: ifd_before_n2, k: 0, sides: before, n: 2, paper: 9.2}
    - {name: ifd_before_n3, k: 0, sides: before, n: 3, paper: 8.3}
    - {name: ifd_before, k: 0, sides: before, n: 4, paper: 7.7}
    - {name: ifd_after_n2, k: 0, sides: after, n: 2, paper: 9.2}
    - {name: ifd_after_n3, k: 0, sides: after, n: 3, paper: 8.8}
    - {name: ifd_after, k: 0, sides: after, n: 4, paper: 8.4}
    - {name: ifd_both_n2, k: 0, sides: "*", n: 2, paper: 7.5}
    - {name: ifd_both_n3, k: 0, sides: "*", n: 3, paper: 7.0}
    - {name: ifd_both, k: 0, sides: "*", n: 4, paper: 6.4}
    - {name: before_standard_k1, k: 1, sides: before, n: 4, paper: 7.8}
    - {name: before_standard_k3, k: 3, sides: before, n: 4, paper: 6.1}
    - {name: before_standard_k5, k: 5, sides: before, n: 4, paper: 5.8}
    - {name: after_standard_k1, k: 1, sides: after, n: 4, paper: 7.7}
    - {name: after_standard_k3, k: 3, sides: after, n: 4, paper: 6.3}
    - {name: after_standard_k5, k: 5, sides: after, n: 4, paper: 6.3}
    - {name: combined_k1, k: 1, sides: "*", n: 4, paper: 6.8}
    - {name: combined_k3, k: 3, sides: "*", n: 4, paper: 6.0}
    - {name: combined, k: 5, sides: "*", n: 4, paper: 5.3}

stages:
  # The aligner is none of the compared systems: it has phones for units, and other features.
  letters_from_an4:
    when: {eset: true, letters: null}
    stages:
      an4: {run: prepare, kind: an4, source: $corpora/an4, download: $download}
      an4_features: {run: featurize, data: an4}
      aligner_flat: {run: init, data: an4_features, lexicon: an4/lexicon.txt}
      aligner: {run: train, data: an4_features, model: aligner_flat, gaussians: 4}
      word_times: {run: align, model: aligner, data: an4_features}
      letters:
        run: prepare cut
        source: an4
        alignment: word_times
        words: [B, C, D, E, G, P, T, V]
        margin: 0.05
        pad: 0.02
        folds: $folds
        dev: 0.2

  eset_task:
    when: $eset
    stages:
      letters: {when: $letters, run: prepare, kind: eset, source: $letters, folds: $folds, dev: 0.2}
      features: {run: featurize, data: letters, deltas: 1, normalize: $normalize, normalize_over: speaker}

      each_fold:
        for: {f: $fold_numbers}
        stages:
          # Starting points, from the fold's training speakers.
          f${f}_flat:
            run: init
            data: features/fold$f/train
            states: 15
            stay: 0.5
            skip: 0.05
            ties: [[B.7-15, C.7-15, D.7-15, E.7-15, G.7-15, P.7-15, T.7-15, V.7-15]]
            shapes: {sil: {states: 1}}
            silence: {between: []}
          f${f}_k${size.k}:
            for:
              size:
                - {k: 1, from: flat, steps: [{passes: 8}]}
                - {k: 3, from: k1, steps: [{gaussians: 2, passes: 2}, {gaussians: 3}]}
                - {k: 5, from: k3, steps: [{gaussians: 4, passes: 1}, {gaussians: 5}]}
                - {k: 8, from: k5, steps: [{gaussians: 8}]}
                - {k: 12, from: k8, steps: [{gaussians: 12}]}
                - {k: 16, from: k12, steps: [{gaussians: 16}]}
            run: train
            data: features/fold$f/train
            model: f${f}_${size.from}
            steps: ${size.steps}
            passes: 3
            frames_per_gaussian: 0
            variance_prior: $prior
          f${f}_${factor.name}_s${s}:
            for:
              s: $spacings
              factor:
                - {name: before_n2, lags: [1, 2]}
                - {name: before_n3, lags: [1, 2, 3]}
                - {name: before_n4, lags: [1, 2, 3, 4]}
                - {name: after_n2, lags: [-1, -2]}
                - {name: after_n3, lags: [-1, -2, -3]}
                - {name: after_n4, lags: [-1, -2, -3, -4]}
            run: init interframe
            data: features/fold$f/train
            model: f${f}_k5
            lags: ${factor.lags}
            spacing: $s
            regression: $regression
            variance_prior: $prior

          # Each system keeps the candidate that does best on the development speakers, which then join its training.
          each_standard:
            for: {system: $standards}
            stages:
              ${system.name}.f$f.chosen:
                run: tune
                model: f${f}_k${system.k}
                data: features/fold$f/dev
                isolated: true
                beam: .inf
                word_penalties: 0
          each_product:
            for: {system: $systems}
            stages:
              candidates:
                for: {s: $spacings}
                stages:
                  alone:
                    when: {system.k: 0}
                    stages:
                      ${system.name}.f$f.spacing$s:
                        run: init product
                        model: f${f}_${system.sides}_n${system.n}_s$s
                  ${system.name}.f$f.spacing$s:
                    when: ${system.k}
                    run: init product
                    model: ["f${f}_k${system.k}", "f${f}_${system.sides}_n${system.n}_s$s"]
              ${system.name}.f$f.chosen:
                run: tune
                model: ${system.name}.f$f.spacing*
                data: features/fold$f/dev
                isolated: true
                beam: .inf
                word_penalties: 0
          each_kind:
            for: {kind: [$standards, $systems]}
            stages:
              each_system:
                for: {system: $kind}
                stages:
                  ${system.name}.f$f.trained:
                    run: train
                    data: features/fold$f/train_dev
                    model: ${system.name}.f$f.chosen
                    steps: [{passes: 2}]
                    variance_prior: $prior
                  ${system.name}.f$f.heard:
                    run: decode
                    model: ${system.name}.f$f.trained
                    data: features/fold$f/test

      # The references are all the letters, so one that is too short to decode counts as an error.
      results:
        for: {kind: [$standards, $systems]}
        stages:
          ${system.name}:
            for: {system: $kind}
            run: score
            ref: letters
            hyp: ${system.name}.f*.heard
            against: standard.f*.heard
            confusions: 64
            paper: ${system.paper}

  phone_task:
    when: $phones
    stages:
      on_speechocean:
        when: {timit: null}
        stages:
          phones: {run: prepare, kind: speechocean_phones, source: $corpora/speechocean762, dev: 0.15}
          phone_features: {run: featurize, data: phones, deltas: 1, normalize_over: speaker}
          phone_flat: {run: init, data: phone_features/train, states: 3}
      on_timit:
        when: $timit
        stages:
          phones: {run: prepare, kind: timit, source: $timit, dev: 0.05}
          phone_features: {run: featurize, data: phones, deltas: 1, normalize_over: speaker}
          # Silence is one of the 48 phones.
          phone_flat: {run: init, data: phone_features/train, states: 3, silence: {edge: null, between: []}}
      bigram: {run: lm, data: phones/train, order: 2}
      phone_start: {run: train, data: phone_features/train, model: phone_flat, gaussians: 16, frames_per_gaussian: 20}
      phone_${side.name}:
        for: {side: [{name: before, lags: [2, 4, 6, 8]}, {name: after, lags: [-2, -4, -6, -8]}]}
        run: init interframe
        data: phone_features/train
        model: phone_start
        lags: ${side.lags}
        regression: $regression
        variance_prior: $prior
      # The exponents sum to 1, so that the same beams and language weights suit both systems.
      phone_product_${weights.name}:
        for:
          weights:
            - {name: even, exponents: [0.34, 0.33, 0.33]}
            - {name: uneven, exponents: [0.6, 0.2, 0.2]}
            - {name: slight, exponents: [0.8, 0.1, 0.1]}
        run: init product
        model: [phone_start, phone_before, phone_after]
        exponents: ${weights.exponents}
      phone_product:
        run: tune
        model: phone_product_*
        data: phone_features/dev
        lm: bigram
        beam: 100
        lm_weights: 6
        word_penalties: 0
      each_phone_system:
        for:
          system:
            - {name: standard, from: phone_start, paper: 34.2}
            - {name: combined, from: phone_product, paper: 33.9}
        stages:
          phone_${system.name}.trained:
            run: train
            data: phone_features/train
            model: ${system.from}
            steps: [{passes: 2}]
            variance_prior: $prior
          phone_${system.name}.tuned:
            run: tune
            model: phone_${system.name}.trained
            data: phone_features/dev
            lm: bigram
            beam: 100
            lm_weights: [4, 6, 8]
            word_penalties: [-8, -4, 0, 4]
          phone_${system.name}.heard: {run: decode, model: "phone_${system.name}.tuned", data: phone_features/test}
          unfolded:
            when: {timit: null}
            stages:
              phone_${system.name}:
                run: score
                ref: phones/test
                hyp: phone_${system.name}.heard
                against: phone_standard.heard
                system: ${system.name}
                test: phones
                paper: ${system.paper}
          folded:
            when: $timit
            stages:
              phone_${system.name}.ref39: {run: prepare map, source: phones/test, table: phones/fold39.txt}
              phone_${system.name}.hyp39:
                run: prepare map
                source: phone_${system.name}.heard
                table: phones/fold39.txt
              phone_${system.name}:
                run: score
                ref: phone_${system.name}.ref39
                hyp: phone_${system.name}.hyp39/text
                against: phone_standard.hyp39/text
                system: ${system.name}
                test: phones
                paper: ${system.paper}

  # For use rather than for testing: the three factors, trained on every speaker. It becomes final.npz.
  all_letters:
    when: $eset
    run: train
    data: features
    model: combined.f1.trained
    steps: [{passes: 2}]
    variance_prior: $prior
