# Every target sets up its own virtual environment; only Python 3.11 or later is needed.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
OLDEST ?= .venv-oldest
BIN := $(VENV)/bin

# Packages are installed without bytecode, which is quicker, so Python must be free to write what it needs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-oldest lint devices gallery bench

demo: $(VENV)/.installed
	mkdir -p out
	$(BIN)/lyapmap sweep fear b=13:25:1024 c=0.5:1:1024 -o out/fear.zarr --plot out/fear.png

test: $(VENV)/.installed-$(EXTRAS)
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m "not slow"

test-slow: $(VENV)/.installed-$(EXTRAS)
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m slow

# The lowest versions that pyproject.toml allows. Not all of them have wheels for Pythons after 3.12.
test-oldest: $(OLDEST)/.installed-$(EXTRAS)
	$(OLDEST)/bin/pytest -q -n auto --maxprocesses 8

lint: $(VENV)/.installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The Debian packages that it needs are named in docs/platforms.md.
devices: $(VENV)/.installed-dev,opencl,cuda-checks
	$(BIN)/python -m benchmarks.other_devices $(MODELS)

gallery: $(VENV)/.installed
	for script in examples/[a-z]*.py; do $(BIN)/python $$script out/gallery || exit 1; done

# The peers are installed for this target only, in an environment of their own.
bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed $(BENCH_OPTIONS)
	.venv-bench/bin/python -m benchmarks.peers
	.venv-bench/bin/python -m benchmarks.overheads
	.venv-bench/bin/python -m benchmarks.fixed_cost
	.venv-bench/bin/python -m benchmarks.flows
	.venv-bench/bin/python -m benchmarks.own_steps
	.venv-bench/bin/python -m benchmarks.quantities
	.venv-bench/bin/python -m benchmarks.attractors

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$*]"
	touch $@

$(OLDEST)/.installed-%: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST)/bin/python --upgrade --resolution lowest-direct \
		--only-binary :all: --no-binary lyapmap --editable ".[$*]"
	touch $@

.venv-bench/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --no-compile -e . diffrax jax lyapax pynamicalsys
	touch $@
