PYTHON ?= python3
# GPU=yes installs PyTorch's default build on a machine that has no GPU, such as a login node.
GPU ?= auto
OUT ?= results/latest
BIN := .venv/bin
SMOKE := build/smoke
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

# The tests start hundreds of processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install dev lint quick test smoke docs reference pictures regression package bench

run: install
	$(BIN)/harness run --problem cavity --methods all

install: .venv/installed

dev: .venv/installed-dev

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

quick: lint
	$(PYTEST) --quiet -m "not slow"

# mypy and the cavity's reference each use one core, so they run side by side.
test: dev
	$(MAKE) --no-print-directory --jobs 2 smoke lint docs
	HARNESS_SMOKE_RUNS=$(SMOKE) $(PYTEST) --durations 10

# The tests reuse these runs, and so does the next call if the code that decides them is the same.
# Their data is made on one thread, as in the tests, since its rounding is part of their names.
smoke: install
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/harness check --preset smoke --out $(SMOKE)

docs: dev
	$(BIN)/mkdocs build --strict

reference: dev
	$(BIN)/python -m tools.reference

pictures: dev
	$(BIN)/python -m tools.pictures

regression: install
	$(BIN)/harness check --out $(OUT)

package: dev
	$(BIN)/tox -e package,lowest

bench: .venv/installed-bench
	@$(BIN)/pytest tests/benchmarks --benchmark-columns=min,median,rounds --benchmark-sort=name

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Every target shares one environment, to which the extras are added when first needed.
.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(if $(filter yes,$(GPU)),,$(BIN)/python tools/cpu_torch.py)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
