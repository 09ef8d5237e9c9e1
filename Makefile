PYTHON ?= python3
VENV ?= .venv
SEED ?= 1
BIN = $(VENV)/bin
READY = $(VENV)/.installed

.PHONY: demo test quick fitting lint install bench

demo: $(READY)
	$(BIN)/epicalib run porto_alegre -o results --seed $(SEED)

test: lint
	$(BIN)/pytest -n 2

quick: $(READY)
	$(BIN)/pytest -n 2 -m "not slow"

fitting: $(READY)
	$(BIN)/pytest -n 2 -m fitting

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/run.py $(ONLY)

install: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "epicalib needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
