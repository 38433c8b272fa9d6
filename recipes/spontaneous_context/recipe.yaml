description: Semi-continuous HMMs whose densities depend on a phone recogniser's scores, on spontaneous Persian.
note: |
  The paper's figures are for EVAR, eight hours of German dialogue. Compare the gains, not the rates.
  clusters_N is its Table 1. The weights of its Figure 3 are in phone_weights.txt.

settings:
  task: persian       # or speechocean, or own
  download: false
  corpus: null        # for own: a Kaldi data directory, with utt2spk
  lexicon: null       # for own: without one, the units are letters
  nonverbal: []       # for own: the lexicon's units for noises and filled pauses

  codebook: 256
  covariance: full
  phone_codebook: 128
  clusters: 20
  sharpness: 1
  weights: [0.6, 0.7, 0.8, 0.9, 0.95]
  step_size: 0.02
  table_1:
    - {clusters: 5, paper: 25.3}
    - {clusters: 10, paper: 25.0}
    - {clusters: 15, paper: 24.7}
    - {clusters: 20, paper: 24.6}
    - {clusters: 25, paper: 24.7}
    - {clusters: 30, paper: 25.1}

  # A fold's name ends the names of its stages. `tested` holds the references of all the folds.
  # The baseline and the product are tuned on the same grid, `shared`. The weight w is chosen at the best of `start`.
  tasks:
    - name: persian
      folds: [{name: _fold1, path: fold1}, {name: _fold2, path: fold2}, {name: _fold3, path: fold3}]
      tested: data
      table_1: {set: test, ref: data}
      lm_weights: {continuous: [6, 9, 12, 16], shared: [3, 5, 8, 11], start: [6]}
      penalties: {continuous: [-15, 0, 15], shared: [-8, 0, 8], start: [0]}
      beams: {beam: 150, max_active: 700}
    - name: speechocean
      folds: [{name: "", path: .}]
      tested: data/test
      table_1: {set: dev, ref: data/dev}
      lm_weights: {continuous: [13, 18, 23], shared: [6, 9, 13], start: [9]}
      penalties: {continuous: [-40, -20, 0], shared: [-20, -10, 0], start: [-10]}
      beams: {beam: 200, max_active: 800}
    - name: own
      folds: [{name: "", path: .}]
      tested: data/test
      table_1: {set: test, ref: data/test}
      lm_weights: {continuous: [9, 12, 16, 20, 25], shared: [3, 5, 8, 12, 16], start: [5, 8, 12]}
      penalties: {continuous: [-40, -20, 0, 20], shared: [-20, -10, 0, 10], start: [0]}
      beams: {beam: 200, max_active: 3000}

stages:
  # Each task makes `data`, `features` and, for each fold, `mono` and `tri` with continuous densities.
  persian:
    when: {task: persian}
    stages:
      data: {run: prepare, kind: multicast, source: $corpora/multicast-persian, download: $download, folds: 3, dev: 3}
      features: {run: featurize, data: data, sample_rate: 16000, normalize: mean_variance, normalize_over: speaker}
      # Every word is spelt, so that held-out speech can be aligned. Only a fold's own n-gram says what it can recognise.
      all_words: {run: lm, data: data, order: 1}
      folds:
        for: {n: [1, 2, 3]}
        stages:
          flat_fold$n: {run: init, data: features/fold$n/train, graphemes: true, vocabulary: all_words}
          mono_fold$n: {run: train, data: features/fold$n/train, model: flat_fold$n, gaussians: 2, passes: 3, beam: 150}
          tied_fold$n: {run: cluster phones, data: features/fold$n/train, model: mono_fold$n}
          tri_fold$n:
            run: train
            config: schedule/small_corpus.yaml
            data: features/fold$n/train
            model: tied_fold$n
            gaussians: 8
            passes: 2
            beam: 150

  single_split:
    when: {task: [speechocean, own]}
    stages:
      speechocean:
        when: {task: speechocean}
        stages:
          data: {run: prepare, kind: kaldi, source: $corpora/speechocean762, download: $download, dev: 7}
          features: {run: featurize, data: data, normalize_over: speaker}
          flat:
            run: init
            data: features/train
            lexicon: $corpora/speechocean762/resource/lexicon.txt
            strip_stress: true
            silence: {required: true}
      own:
        when: {task: own}
        stages:
          data: {run: prepare, kind: kaldi, source: $corpus, test: 0.2, dev: 0.15}
          features: {run: featurize, data: data, normalize_over: speaker}
          flat: {when: $lexicon, run: init, data: features/train, lexicon: $lexicon}
          letters:
            when: {lexicon: null}
            stages:
              all_words: {run: lm, data: data, order: 1}
              flat: {run: init, data: features/train, graphemes: true, vocabulary: all_words}
      mono: {run: train, data: features/train, model: flat, gaussians: 4, passes: 3}
      tied: {run: cluster phones, data: features/train, model: mono}
      tri: {run: train, config: schedule/small_corpus.yaml, data: features/train, model: tied, gaussians: 8, passes: 3}

  experiment:
    for: {t: $tasks}
    when: {t.name: $task}
    stages:
      baselines:
        for: {f: "${t.folds}"}
        stages:
          ngram${f.name}:
            run: lm
            data: data/${f.path}/train
            order: 2
            test: data/${f.path}/test
          shared${f.name}:
            run: init semicontinuous
            data: features/${f.path}/train
            model: tri${f.name}
            codebook: $codebook
            covariance: $covariance
            covariance_prior: 400
          shared_short${f.name}: &two_passes
            run: train
            data: features/${f.path}/train
            model: shared${f.name}
            passes: 2
            beam: 150
          # The baseline and the product each take two further passes from here.
          shared_long${f.name}: {<<: *two_passes, model: "shared_short${f.name}"}
          baseline_tuned${f.name}: &tune
            run: tune
            model: shared_long${f.name}
            data: features/${f.path}/dev
            lm: ngram${f.name}
            lm_weights: ${t.lm_weights.shared}
            word_penalties: ${t.penalties.shared}
            beam: ${t.beams.beam}
            max_active: ${t.beams.max_active}
          start_tuned${f.name}:
            <<: *tune
            model: shared_short${f.name}
            lm_weights: ${t.lm_weights.start}
            word_penalties: ${t.penalties.start}
          continuous_tuned${f.name}:
            <<: *tune
            model: tri${f.name}
            lm_weights: ${t.lm_weights.continuous}
            word_penalties: ${t.penalties.continuous}

          phones_shared${f.name}:
            run: init semicontinuous
            data: features/${f.path}/train
            model: mono${f.name}
            codebook: $phone_codebook
            covariance: $covariance
            covariance_prior: 400
            top: 8
          phones_trained${f.name}: {<<: *two_passes, model: "phones_shared${f.name}", passes: 1}
          phones_bigram${f.name}: {run: init phones, data: "features/${f.path}/train", model: "phones_trained${f.name}"}
          spelt_$set${f.name}:
            for: {set: [dev, test]}
            run: prepare phones
            source: features/${f.path}/$set
            model: mono${f.name}
          phones_tuned${f.name}:
            run: tune
            model: phones_bigram${f.name}
            data: spelt_dev${f.name}
            lm_weights: [1, 2, 4, 6, 8]
            word_penalties: [0]
            beam: 60

      contexts:
        for: {f: "${t.folds}"}
        stages:
          labels_${row.clusters}${f.name}:
            for: {row: $table_1}
            <<: &cluster
              run: cluster states
              data: features/${f.path}/train
              model: baseline_tuned${f.name}
              phones: phones_tuned${f.name}
              nonverbal: $nonverbal
              sharpness: $sharpness
            clusters: ${row.clusters}
            weight: 0.8
          context${f.name}: {<<: *cluster, model: "start_tuned${f.name}", clusters: $clusters, weight: 0.5}
          context_trained${f.name}: {<<: *two_passes, model: "context${f.name}", passes: 1}
          weighted${f.name}:
            run: tune weight
            model: context_trained${f.name}
            data: features/${f.path}/dev
            weights: $weights
          retrained${f.name}: {<<: *two_passes, model: "weighted${f.name}", passes: 1}
          global_weight_tuned${f.name}: {<<: *tune, model: "retrained${f.name}"}
          state_weights_tuned${f.name}:
            run: train weights
            model: global_weight_tuned${f.name}
            data: features/${f.path}/dev
            step_size: $step_size

      table_2:
        for:
          system:
            - {name: baseline, paper: 26.0, against: []}
            - {name: continuous, paper: null, against: "baseline_words*"}
            - {name: global_weight, paper: 24.4, against: "baseline_words*"}
            - {name: state_weights, paper: 24.1, against: "baseline_words*"}
        stages:
          ${system.name}_words${f.name}:
            for: {f: "${t.folds}"}
            run: decode
            model: ${system.name}_tuned${f.name}
            data: features/${f.path}/test
          ${system.name}: &score
            run: score
            ref: ${t.tested}
            hyp: ${system.name}_words*
            against: ${system.against}
            paper: ${system.paper}
          ${system.name}_characters:
            <<: *score
            system: ${system.name}
            test: characters
            characters: true
            paper: null

      table_1:
        for: {row: $table_1}
        stages:
          clusters_${row.clusters}_words${f.name}:
            for: {f: "${t.folds}"}
            run: decode
            model: labels_${row.clusters}${f.name}
            data: features/${f.path}/${t.table_1.set}
          clusters_${row.clusters}:
            run: score
            ref: ${t.table_1.ref}
            hyp: clusters_${row.clusters}_words*
            test: ${t.table_1.set}
            paper: ${row.paper}

      figure_3:
        stages:
          heard_phones${f.name}:
            for: {f: "${t.folds}"}
            run: decode
            model: phones_tuned${f.name}
            data: spelt_test${f.name}
          phone_recogniser: {run: score, ref: "spelt_test*", hyp: "heard_phones*", test: phones, paper: 43.9}
          phone_weights:
            run: score weights
            model: state_weights_tuned*
            ref: spelt_test*
            hyp: heard_phones*
            min_count: 200
