PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-deepinv format docs

demo: .venv/installed
	$(BIN)/torchprolate demo

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy & types=$$!; $(BIN)/pytest -n 2 --dist worksteal && wait $$types

# deepinv brings its own torch and torchvision, which are too large for every test run.
test-deepinv:
	$(PYTHON) -m venv .venv-deepinv
	.venv-deepinv/bin/pip install --quiet deepinv pytest --editable .
	.venv-deepinv/bin/pytest tests/test_deepinv.py tests/test_examples.py -k deepinv

format: .venv/installed
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: .venv/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	$(BIN)/mkdocs build --strict

# Development is pinned to one torch; the package itself takes a range. pip compiles on one
# core, and compileall on all; a few files of the dependencies are for a newer Python.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile torch==2.13.0 --editable ".[dev]"
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	touch $@
