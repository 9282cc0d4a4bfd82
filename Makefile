# Every target sets up what it needs in .venv, and needs only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# The versions that are tested. `make CONSTRAINTS=` takes the newest ones instead.
CONSTRAINTS ?= constraints.txt
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(CONSTRAINTS:%=--constraint %)
# The test workers already fill the cores, and idle BLAS threads spin.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo app test test-long lint bench docs everything clean

demo: .venv/has-coilbench
	$(BIN)/coilbench run sis100

app: .venv/has-app
	$(BIN)/coilbench app $(ARGS)

# Tests against other codes are skipped until `make everything` has installed those.
test: .venv/has-tests
	$(PYTEST) -m "not long" --quick-compile $(ARGS)

test-long: .venv/has-everything
	$(PYTEST) -m long $(ARGS)

lint: .venv/has-everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-everything
	$(BIN)/python benchmarks/run_all.py $(ARGS)

# Runs the benchmarks, and puts their figures into the manual.
figures: .venv/has-everything
	COILBENCH_RECORD=1 $(BIN)/python benchmarks/run_all.py $(ARGS)
	$(BIN)/python -m manual

docs: .venv/has-docs
	$(BIN)/python -m manual

pictures: .venv/has-everything
	$(BIN)/python -m manual pictures $(ARGS)

# One file for all supported Pythons and systems. It keeps the pins that still fit; ARGS=--upgrade takes the newest.
constraints: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet --no-annotate \
		--custom-compile-command "make constraints" --output-file constraints.txt $(ARGS)

.PHONY: figures pictures constraints

everything: .venv/has-everything

clean:
	rm -rf .venv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-coilbench: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv/has-app: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable '.[app]'
	@touch .venv/has-coilbench $@

.venv/has-tests: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable '.[app,test]'
	@touch .venv/has-coilbench .venv/has-app $@

.venv/has-docs: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable '.[docs]'
	@touch .venv/has-coilbench $@

.venv/has-everything: pyproject.toml $(CONSTRAINTS) | $(BIN)/python
	$(PIP) --editable '.[app,browser,cluster,docs,test,notebooks,peers,lint]'
	@touch .venv/has-coilbench .venv/has-app .venv/has-docs .venv/has-tests $@
