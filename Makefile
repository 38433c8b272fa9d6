PYTHON ?= python3
VENV ?= .venv
# What pip installs: this checkout, or a wheel.
PACKAGE ?= --editable .
BIN = $(VENV)/bin
KERNELS = setup.py $(wildcard csrc/*.* csrc/*/*.* asrkit/kernels/*.pxd)

.PHONY: demo install test lint bench reference check-package clean
# Two pips must not write to one environment at once.
.NOTPARALLEL:

demo: install
	$(BIN)/asrkit run demo

install: $(VENV)/.built $(VENV)/.demo

test: $(VENV)/.built $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/against_htk.py

reference: install
	$(BIN)/python -m asrkit.cli.reference docs/reference.md

# Both ways of installing, each on the demo and on AN4. The git URL sees only what is committed.
check-package:
	rm -rf build/dist
	PYTHON=$(PYTHON) .ci/wheel build/dist
	PYTHON=$(PYTHON) .ci/installed build/dist/*.whl an4
	PYTHON=$(PYTHON) .ci/installed "git+file://$(CURDIR)" an4

clean:
	rm -rf build asrkit.egg-info asrkit/kernels/*.so $(VENV)/.built

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asrkit needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet $(PACKAGE)
	touch $@

# The dependencies and an extra's packages, installed without building the kernels.
$(VENV)/.demo $(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*p["dependencies"], *p["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
