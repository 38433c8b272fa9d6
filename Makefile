PYTHON ?= python3
VENV ?= .venv
# What pip installs: this checkout, or a wheel.
PACKAGE ?= --editable .
BIN = $(VENV)/bin
KERNELS = setup.py $(wildcard csrc/*.* csrc/*/*.* asrkit/kernels/*.pxd)
SANITIZE = -fsanitize=address -fno-omit-frame-pointer
KERNEL_TESTS = combining conditions context damage decode etsi forward_backward frontend gaps gmm graph interframe \
	mce multiplex product scoring search_kernels semicontinuous switching synchronous tuning

.PHONY: demo install test lint asan slurm bench reference check-package clean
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

# The kernels are built again in a copy. Python's allocator would hide small overruns, and it frees little at exit.
asan: $(VENV)/.test
	$(BIN)/pip install --quiet setuptools Cython
	mkdir -p build/asan
	git ls-files -z | tar --create --null --files-from - | tar --extract --directory build/asan
	cd build/asan && CFLAGS="$(SANITIZE) -O1 -g1" LDFLAGS="$(SANITIZE)" $(abspath $(BIN))/python setup.py -q build_ext --inplace
	cd build/asan && PYTHONPATH=. PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		$(abspath $(BIN))/python -m pytest --capture=sys $(KERNEL_TESTS:%=tests/test_%.py)

slurm: $(VENV)/.built $(VENV)/.test
	tests/slurm/with_slurm.sh $(BIN)/python -m pytest tests/slurm/check_slurm.py

bench: $(VENV)/.built $(VENV)/.bench
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/densities.py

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
$(VENV)/.bench $(VENV)/.demo $(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	@$(BIN)/python -c 'import tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*p["dependencies"], *p["optional-dependencies"]["$*"], sep="\n")' > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
