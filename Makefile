PYTHON ?= python3
VENV ?= .venv
SEED ?= 1
WORKERS ?= 2
BIN = $(VENV)/bin
READY = $(VENV)/.installed
INSTALLER ?= $(BIN)/python -m pip
# A file's tests stay on one worker, which then makes their fits and kernels once. tests/conftest.py orders the files.
PYTEST = $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: demo test pytest quick fitting lint install bench

demo: $(READY)
	$(BIN)/epicalib run porto_alegre -o results --seed $(SEED)

test: lint pytest

pytest: $(READY)
	$(PYTEST)

quick: $(READY)
	$(PYTEST) -m "not slow"

fitting: $(READY)
	$(PYTEST) -m fitting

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
	VIRTUAL_ENV=$(VENV) $(INSTALLER) install --quiet --editable ".[dev]"
	touch $@
