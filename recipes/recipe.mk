# The targets of every recipe's Makefile. Each brings the stages before it up to date first.
#
#   make train JOBS=4
#   make score SET="download=true" WORK=/scratch/me/an4
ASRKIT ?= $(or $(wildcard ../../.venv/bin/asrkit),asrkit)
WORK ?= work
OPTIONS = --work "$(WORK)" $(if $(JOBS),--jobs $(JOBS)) $(foreach setting,$(SET),--set "$(setting)")

.PHONY: all plan $(STAGES)

all:
	$(ASRKIT) run recipe.yaml $(OPTIONS)

plan:
	$(ASRKIT) run recipe.yaml $(OPTIONS) --dry-run

$(STAGES):
	$(ASRKIT) $@ --recipe recipe.yaml $(OPTIONS)
