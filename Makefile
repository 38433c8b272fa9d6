PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
KERNELS = setup.py $(wildcard csrc/*.* csrc/*/*.* asrkit/kernels/*.pxd)

.PHONY: demo install test lint bench clean

demo: install
	$(BIN)/asrkit run demo

install: $(VENV)/.built

test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python benchmarks/against_htk.py

clean:
	rm -rf build asrkit.egg-info asrkit/kernels/*.so $(VENV)/.built

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "asrkit needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[demo]'
	touch $@

# An extra's packages, installed without building the kernels again.
$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(VENV)/.built
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
