PYTHON ?= python3
# GPU=yes installs PyTorch's default build on a machine that has no GPU, such as a login node.
GPU ?= auto
OUT ?= results/latest
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests start many processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install dev lint quick test pytest docs reference pictures regression package bench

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
	$(PYTEST) --quiet -m "not slow and not regression"

# The linters and the manual use one core, so they run beside the tests.
test: dev
	$(MAKE) --no-print-directory --jobs 2 pytest lint docs

pytest: dev
	$(PYTEST) -m "not regression" --durations 10

docs: dev
	$(BIN)/python -m tools.manual

reference: dev
	$(BIN)/python -m tools.reference

pictures: dev
	$(BIN)/python -m tools.pictures

regression: dev
	$(PYTEST) -m regression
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
