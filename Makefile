PYTHON ?= python$(shell cat .python-version)
VENV ?= .venv
SEED ?= 1
WORKERS ?= 2
BIN = $(VENV)/bin
READY = $(VENV)/.installed
INSTALLER ?= $(BIN)/python -m pip
# A file's tests stay on one worker, which then makes their fits and kernels once. tests/conftest.py orders the files.
PYTEST = $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: demo test pytest quick fitting lint install bench docs pictures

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

docs: $(READY)
	$(BIN)/python -m website

pictures: $(READY)
	$(BIN)/python tests/how_to.py $(ONLY)

install: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 14) else "epicalib needs Python 3.14. Name one: make PYTHON=/path/to/python3.14")'
	$(PYTHON) -m venv $(VENV)
	VIRTUAL_ENV=$(VENV) $(INSTALLER) install --quiet --editable ".[dev]"
	touch $@
