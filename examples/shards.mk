# From audio to a score in N shards, as many at a time as make's -j allows. If it is stopped, run it again.
#
#   make -f shards.mk -j 8 N=8 DATA=data INIT="--lexicon lexicon.txt" TRAIN="--gaussians 8"
#
# DATA is a data directory with the subsets train and test. Use a new WORK if you change N or a setting.
DATA ?= data
WORK ?= work
N ?= 4
ASRKIT ?= asrkit

shards = $(addprefix $(WORK)/shards/$(1).,$(shell seq $(N)))
SHARD = --shard $*/$(N) --jobs 1 --out $@
FEATURES = $(WORK)/features

.PHONY: score pass
score: $(WORK)/hyp.txt
	$(ASRKIT) score $(DATA)/test $<

$(WORK)/shards/features.%: $(DATA)/wav.scp
	$(ASRKIT) featurize --data $(DATA) $(SHARD)

$(FEATURES): $(call shards,features)
	$(ASRKIT) merge $^ --out $@

# Each pass but the last replaces current.npz, which makes the shards of statistics out of date.
$(WORK)/current.npz: $(FEATURES)
	$(ASRKIT) init --data $(FEATURES)/train $(INIT) --out $@

$(WORK)/shards/statistics.%: $(WORK)/current.npz
	$(ASRKIT) train --data $(FEATURES)/train --model $< $(TRAIN) $(SHARD)

pass: $(call shards,statistics)
	left=$$($(ASRKIT) merge $^ --out $(WORK)/next.npz) && \
	if [ "$$left" = 0 ]; then mv $(WORK)/next.npz $(WORK)/model.npz; else mv $(WORK)/next.npz $(WORK)/current.npz; fi

$(WORK)/model.npz: $(WORK)/current.npz
	rm -f $@
	until [ -f $@ ]; do $(MAKE) -f $(firstword $(MAKEFILE_LIST)) --no-print-directory pass || exit; done

$(WORK)/shards/hyp.%: $(WORK)/model.npz
	$(ASRKIT) decode --data $(FEATURES)/test --model $< $(SHARD)

$(WORK)/hyp.txt: $(call shards,hyp)
	$(ASRKIT) merge $^ --out $@
