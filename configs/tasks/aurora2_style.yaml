# Digit strings in noise, laid out as Aurora 2 is. See docs/tasks.md.
# It ends in the stage `task`, with the subsets train, dev, test, dev_changing and test_changing.
include: digit_strings.yaml

settings:
  aurora2: null  # the SPEECHDATA folder of the licensed corpus, to use that instead
  train_copies: 9  # how many of the 17 conditions each training string is copied into
  seen_noises: [babble, car, cafe, rain]

stages:
  digit_strings:
    when: {aurora2: null}

  open_speech:
    when: {aurora2: null}
    stages:
      backgrounds:
        run: prepare
        kind: backgrounds
        source: $corpora/noise
        download: $download
      babble_speech:
        run: prepare
        kind: kaldi
        source: $corpora/speechocean762/train
        download: $download
      task:
        run: prepare noise
        source: strings
        noise: backgrounds
        babble: babble_speech
        mixes:
          - {subset: train, noises: $seen_noises, snr: [clean, 20, 15, 10, 5], copies: $train_copies}
          # The development set has unseen noises of its own, so that nothing is tuned on those of set B.
          - {subset: dev, tags: {set: A}, noises: $seen_noises, snr: [20, 15, 10, 5, 0], copies: 9}
          - {subset: dev, tags: {set: B}, noises: [boat, train, wind], snr: [20, 15, 10, 5, 0], copies: 6}
          # Each noise gets half of the test strings, the same half at every ratio.
          - {subset: test, tags: {set: A}, snr: clean}
          - {subset: test, tags: {set: B}, snr: clean}
          - {subset: test, tags: {set: C}, snr: clean, channel: mirs}
          - {subset: test, tags: {set: A}, snr: &ratios [20, 15, 10, 5, 0, -5], copies: 12, noises: $seen_noises}
          - {subset: test, tags: {set: B}, snr: *ratios, copies: 12, noises: [restaurant, street, playground, airplane]}
          - {subset: test, tags: {set: C}, snr: *ratios, copies: 6, noises: [rain, street], channel: mirs}
          - {subset: dev, into: dev_changing, change: true, noises: $seen_noises, snr: [20, 15, 10, 5, 0], copies: 4}
          - {subset: test, into: test_changing, change: true, noises: $seen_noises, snr: [20, 15, 10, 5, 0], copies: 4}

  licensed_speech:
    when: $aurora2
    stages:
      aurora2_tree:
        run: prepare
        kind: aurora2
        source: $aurora2
        dev: 0.1
      # Aurora 2 has no noise that changes, so some is added to its clean strings, which are filtered already.
      aurora2_changing:
        run: prepare noise
        source: aurora2_tree
        babble: aurora2_tree/train
        mixes:
          - &changing
            subset: dev
            into: dev_changing
            where: {snr: clean}
            change: true
            noises: [babble, car]
            snr: [20, 15, 10, 5, 0]
            channel: none
            copies: 1
          - {<<: *changing, subset: test, into: test_changing, where: {snr: clean, set: A}}
      task:
        run: prepare merge
        source: aurora2_tree
        add: aurora2_changing
        subsets: [train, dev, test, dev_changing, test_changing]
