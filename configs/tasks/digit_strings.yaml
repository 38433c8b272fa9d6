# Clean English digit strings at 8 kHz, from AN4 and FSDD. See docs/tasks.md.
# It ends in the stage `strings`, with the subsets train, dev and test, which share no speaker.
settings:
  download: false
  fsdd_clips: 80  # per training speaker: AN4's have about 23 digits each

stages:
  digit_strings:
    stages:
      an4:
        run: prepare
        kind: an4
        source: $corpora/an4
        download: $download
      # The aligner only says where to cut, and takes no part in any recogniser.
      aligner_features:
        run: featurize
        data: an4
      aligner_flat:
        run: init
        data: aligner_features/train
        lexicon: an4/lexicon.txt
      aligner:
        run: train
        data: aligner_features/train
        model: aligner_flat
        gaussians: 4
        passes: 3
      an4_times:
        run: align
        model: aligner
        data: aligner_features
      an4_runs:
        run: prepare cut
        source: an4
        alignment: an4_times
        words: [zero, oh, one, two, three, four, five, six, seven, eight, nine]
        max_words: 7
        margin: 0.15
      an4_strings:
        run: prepare join
        source: an4_runs
        max_words: 2  # runs, most of which are lone digits
        lead: 0.2
        pause: 0.05
        sample_rate: 8000
        test: 22
        dev: 12
      fsdd:
        run: prepare
        kind: fsdd
        source: $corpora/fsdd
        download: $download
        test: 1
        dev: 1
      fsdd_strings:
        run: prepare join
        source: fsdd
        per_speaker: $fsdd_clips
        sample_rate: 8000
      fsdd_training:
        run: prepare merge
        source: fsdd_strings
        subsets: train
      # Where errors are counted, an FSDD speaker weighs about as much as one of AN4.
      fsdd_held_out:
        run: prepare merge
        source: fsdd_strings
        subsets: [dev, test]
        per_speaker: 7
      strings:
        run: prepare merge
        source: an4_strings
        add: [fsdd_training, fsdd_held_out]
        subsets: [train, dev, test]
        normalize_text: true
        tags: {gender: m}  # FSDD's six men; AN4's speakers have the tag already
