# Each target sets up its own environment in .venv. It needs only Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest -q -n 2 --dist worksteal

.PHONY: demo test studies lint docs

demo: $(VENV)/installed
	$(BIN)/rbdo solve ten-bar-truss

test: $(VENV)/installed-dev
	$(PYTEST)

# The tests that are whole studies.
studies: $(VENV)/installed-dev
	$(PYTEST) benchmarks/studies

# mypy resolves the four source folders only once they are laid out as one package.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R rbdo build/typed/ && cp -R components problems reports build/typed/rbdo/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache rbdo

# The API reference of the public names, from their docstrings.
docs: $(VENV)/installed-docs
	rm -rf build/docs
	$(BIN)/python docs/api.py build/docs
	@echo "Open build/docs/index.html"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed

$(VENV)/installed-docs: | $(VENV)/installed
	$(BIN)/python -m pip install --quiet "pdoc>=15"
	touch $@
