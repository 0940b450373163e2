# Every target builds the environment it needs, in .venv, from Python 3.11 or newer.
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint test-install dev lock clean

demo: $(VENV)/.product
	$(BIN)/streambope simulate --rows 200000 | $(BIN)/streambope eval

test: dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal -q

# Builds the package and installs it outside the checkout, from a wheel and from a git URL.
test-install: dev
	$(BIN)/python -m pytest -q -m install tests/package

# mypy and import-linter do not follow the package-dir mapping, so they read a tree shaped like the wheel.
lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/streambope
	cp -R streambope/* cli formats build/typed/streambope
	cd build/typed && "$(abspath $(BIN))/lint-imports" ../../pyproject.toml --no-cache
	cd build/typed && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p streambope

dev: $(VENV)/.dev

lock:
	uv pip compile pyproject.toml --universal --python-version 3.11 --all-extras \
		--group test --group lint --group bench --no-header --no-annotate -o requirements.lock

clean:
	rm -rf $(VENV) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.product: pyproject.toml requirements.lock
	@test -n "$(PYTHON)" || { echo "Python 3.11 or newer is needed: make PYTHON=/path/to/python"; exit 1; }
	@echo "Installing streambope into $(VENV) ..."
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(INSTALL) --constraint requirements.lock --editable .
	@touch $@

# Vowpal Wabbit has wheels for some platforms only; without it, the tests that compare with it skip.
$(VENV)/.dev: $(VENV)/.product
	@echo "Installing the extras and the development tools into $(VENV) ..."
	@grep -v '^vowpalwabbit' requirements.lock > $(VENV)/portable.lock
	@$(INSTALL) --no-deps --requirement $(VENV)/portable.lock
	@$(INSTALL) --only-binary :all: --constraint requirements.lock vowpalwabbit \
		|| echo "Vowpal Wabbit has no wheel for this platform; its tests will be skipped."
	@touch $@
