PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint envs/constraints.txt
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

.PHONY: demo check test test-all lint benchmarks docs

demo: .venv/.demo  ## Decode a simulated study into results/
	@$(BIN)/python -m chronobold.workflow.console results --cores $(CORES)

test: lint  ## The linters and the quick tests
	$(PYTEST) -m "not slow"

test-all: test  ## With the tests that run the workflow or read real data, as CI does
	$(PYTEST) -m slow

check: test

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/snakemake --lint

benchmarks: .venv/.dev  ## Speed, memory, accuracy and the statistics' error rates
	$(BIN)/python -m benchmarks

docs: .venv/.dev  ## Write the option reference and the schema, and build the site
	$(BIN)/python -m chronobold.workflow.reference docs/options.md config/schema.json
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs
	@echo Open build/docs/index.html

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chronobold needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml envs/constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml envs/constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev,cnn,slurm]'
	@touch $@ .venv/.demo
