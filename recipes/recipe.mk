# The targets of every recipe's Makefile. Each brings the stages before it up to date first.
#
#   make train JOBS=4
#   make score SET="download=true" WORK=/scratch/me/an4
#   make report CLUSTER=slurm JOBS=20
ASRKIT ?= $(or $(wildcard ../../.venv/bin/asrkit),asrkit)
WORK ?= work
OPTIONS = --work "$(WORK)" $(if $(JOBS),--jobs $(JOBS)) $(foreach setting,$(SET),--set "$(setting)")
# From make's command line only, since sites set variables of these names for their own ends.
OPTIONS += $(if $(filter command,$(origin CLUSTER)),--cluster "$(CLUSTER)")
OPTIONS += $(if $(filter command,$(origin SCHEDULER)),--scheduler "$(SCHEDULER)")

.PHONY: all plan report $(STAGES)

all:
	$(ASRKIT) run recipe.yaml $(OPTIONS)

plan:
	$(ASRKIT) run recipe.yaml $(OPTIONS) --dry-run

report: all
	$(ASRKIT) report "$(WORK)"

$(STAGES):
	$(ASRKIT) $@ --recipe recipe.yaml $(OPTIONS)
