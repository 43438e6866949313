# make demo, make test, make test-all, make lint. Each first sets up what it needs in .venv.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
WORKERS := --numprocesses 2 --dist worksteal

.PHONY: demo test test-all test-interpreted lint prepared clean
.NOTPARALLEL:

demo: $(VENV)/.product
	$(BIN)/fdir synthesize missions/obc.dft

test: test-interpreted
	$(PYTEST) $(WORKERS) -m 'not slow'

test-all: test-interpreted
	$(PYTEST) $(WORKERS) --hypothesis-profile wide

# The kernels as plain Python. One process runs them, so that the last test can tell whether each was reached.
test-interpreted: prepared
	NUMBA_DISABLE_JIT=1 $(PYTEST) -m interpreted

prepared: $(VENV)/.peers $(VENV)/.kernels

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Fills the compilation cache, so that the test workers do not wait for each other. The simulator gets a core of its own.
$(VENV)/.kernels: $(VENV)/.product $(shell find nddft recovery_automata synthesis -name '*.py')
	export FDIR_COMPILE=1; \
	$(BIN)/fdir simulate missions/obc.dft --time 5 --runs 1000 > /dev/null & \
	$(BIN)/fdir synthesize missions/obc.dft --objective reliability --mission-time 5 > /dev/null \
		&& $(BIN)/fdir synthesize missions/downlink.dft --objective availability --solver vi > /dev/null \
		&& $(BIN)/fdir analyze missions/downlink.dft --time 1000 > /dev/null \
		&& wait $$!
	@touch $@

clean:
	rm -rf $(VENV) build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(VENV)/.product: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2> /dev/null || { \
		echo "fdir-synth needs Python 3.11 or later, but '$(PYTHON) --version' says: $$($(PYTHON) --version 2>&1)"; \
		echo "Name a newer one, as in: make demo PYTHON=python3.12"; exit 1; } >&2
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	$(BIN)/python -m compileall -q nddft recovery_automata synthesis observability fdir
	@touch $@

$(VENV)/.dev: $(VENV)/.product
	$(INSTALL) --editable '.[dev]'
	@touch $@

# stormpy has wheels for some platforms only, and building it needs Storm.
$(VENV)/.peers: $(VENV)/.dev
	$(INSTALL) --only-binary stormpy --editable '.[peers]' \
		|| echo "stormpy cannot be installed here, so the comparisons with Storm are skipped."
	@touch $@
