# Each target sets up its own environment in .venv. run.py does the work that Windows needs too.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
RUN = $(PYTHON) run.py --venv $(VENV)

.PHONY: demo test studies lint docs

demo test studies:
	$(RUN) $@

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

$(VENV)/installed: pyproject.toml
	$(RUN) install

$(VENV)/installed-dev: pyproject.toml
	$(RUN) install-dev

$(VENV)/installed-docs: | $(VENV)/installed
	$(BIN)/python -m pip install --quiet "pdoc>=15"
	touch $@
