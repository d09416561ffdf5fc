PYTHON ?= python3
BIN := .venv/bin

.PHONY: run install test test-all image-test lint pins

run: .venv/installed
	$(BIN)/covcast serve --demo

install: .venv/installed

# The tests start many processes, which must find the source and the kernels compiled.
test test-all: export PYTHONDONTWRITEBYTECODE =
test test-all: export OPENBLAS_NUM_THREADS = 1
test: .venv/installed-dev
	$(BIN)/python -c 'from models_core.numerics import compile_all; compile_all()'
	$(BIN)/pytest -n 2 --dist loadfile -m 'not slow'

# Many of the slow tests wait, so three share two cores.
test-all: test
	$(BIN)/pytest -n 3 --dist worksteal -m slow

# It uses Docker where an engine runs, and otherwise buildah and mmdebstrap, as root.
image-test: .venv/installed-dev
	$(BIN)/pytest tests/image/try_image.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml pins.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "covcast needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint pins.txt --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --constraint pins.txt --editable '.[dev]'
	touch $@

# The generator of clients needs older versions of httpx and typer, so it has an environment of its own.
.venv/generator/installed: .venv/installed
	$(PYTHON) -m venv .venv/generator
	.venv/generator/bin/pip install --quiet openapi-python-client==0.29.1 python-dateutil
	touch $@

# Pin what is installed. To upgrade, install the newer versions into .venv first.
pins:
	$(BIN)/pip list --format freeze --exclude covcast --exclude pip --exclude setuptools > pins.txt
