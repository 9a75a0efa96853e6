PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install test regression package bench

run: install
	$(BIN)/harness run --problem cavity --methods all

install: .venv/installed

test: .venv/tox-installed
	$(BIN)/tox

regression: .venv/tox-installed
	$(BIN)/tox -e regression

package: .venv/tox-installed
	$(BIN)/tox -e package

bench: .venv/bench-installed
	@$(BIN)/pytest tests/benchmarks --benchmark-columns=min,median,rounds --benchmark-sort=name

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/tox-installed: constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt tox
	touch $@

.venv/bench-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@
