description: Monophones and tied-state triphones on CMU's AN4, with a word loop and with a bigram.

settings:
  corpus: $corpora/an4
  download: false
  context: word
  # Each size grows out of the one before it, and the development speakers choose among them.
  growth:
    - {system: mono, sizes: [{from: flat, to: 8}, {from: mono_8, to: 16}, {from: mono_16, to: 32}]}
    - {system: tri, sizes: [{from: tied, to: 4}, {from: tri_4, to: 8}, {from: tri_8, to: 16}]}

stages:
  data:
    run: prepare
    kind: an4
    source: $corpus
    download: $download
    dev: 14
  features:
    run: featurize
    data: data
  bigram_$part:
    for: {part: [train, train_dev]}
    run: lm
    data: data/$part
    lexicon: data/lexicon.txt
    order: 2
  flat:
    run: init
    data: features/train
    lexicon: data/lexicon.txt
    silence: {required: true}

  systems:
    for: {family: $growth}
    stages:
      tied:
        when: {family.system: tri}
        run: cluster phones
        data: features/train
        model: mono_8
        context: $context
        threshold: 0
      ${family.system}_${size.to}:
        for:
          size: ${family.sizes}
        run: train
        config: schedule/small_corpus.yaml
        data: features/train
        model: ${size.from}
        gaussians: ${size.to}
      ${family.system}_sized:
        run: tune
        model: ${family.system}_[0-9]*
        data: features/dev
        word_penalties: [-10, 10, 30, 50]
        beam: 200
      ${family.system}_tuned:
        run: tune
        model: ${family.system}_sized
        data: features/dev
        lm: bigram_train
        lm_weights: [5, 8, 12, 16, 20]
        word_penalties: [-30, -15, 0, 15]
        beam: 200
      # With every choice made, the development speakers join the training set.
      ${family.system}:
        run: train
        config: schedule/small_corpus.yaml
        data: features/train_dev
        model: ${family.system}_tuned
        steps: [{passes: 4}]
      tests:
        for:
          search: [{name: loop, loop: true, lm: null}, {name: bigram, loop: false, lm: bigram_train_dev}]
        stages:
          ${family.system}_${search.name}_words:
            run: decode
            model: ${family.system}
            data: features/test
            loop: ${search.loop}
            lm: ${search.lm}
          ${family.system}_${search.name}:
            run: score
            ref: data/test
            hyp: ${family.system}_${search.name}_words
