PYTHON ?= python$(shell cat .python-version)
VENV ?= .venv
SEED ?= 1
WORKERS ?= 2
BIN = $(VENV)/bin
READY = $(VENV)/.installed
INSTALLER ?= $(BIN)/python -m pip
# A file's tests stay on one worker, which then makes their fits and kernels once. tests/conftest.py orders the files.
PYTEST = $(BIN)/pytest -n $(WORKERS) --dist loadfile --no-loadscope-reorder
OLDEST ?= .venv-oldest
# The tests that lean most on other libraries.
OLDEST_TESTS ?= tests/test_package.py tests/test_released.py tests/cli/test_streams.py \
	$(addprefix tests/estimation/,reading results report/test_page.py executor) \
	$(addprefix tests/estimation/inference/test_,libraries.py weights.py nutpie_interface.py pymc_from_draws.py) \
	$(addprefix tests/simulators/,control/test_ipopt.py sbml/test_sbml_commands.py sbml/test_sbml_input.py) \
	-k "not in_a_browser"

.PHONY: demo test pytest quick fitting oldest lint install bench docs pictures

demo: $(READY)
	$(BIN)/epicalib run porto_alegre -o results --seed $(SEED)

test: lint pytest

pytest: $(READY)
	$(PYTEST)

quick: $(READY)
	$(PYTEST) -m "not slow"

fitting: $(READY)
	$(PYTEST) -m fitting

# PyTensor's cache is kept apart from that of the newest release.
oldest: BIN = $(OLDEST)/bin
oldest: $(OLDEST)/.installed
	$(BIN)/python tests/floors.py check
	PYTENSOR_FLAGS="base_compiledir='$(abspath $(OLDEST))/pytensor'" $(BIN)/pytest --quiet $(OLDEST_TESTS)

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

$(OLDEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(BIN)/python tests/floors.py pins > $(OLDEST)/floors.txt
	VIRTUAL_ENV=$(OLDEST) $(INSTALLER) install --quiet --constraint $(OLDEST)/floors.txt --editable ".[dev]"
	touch $@
