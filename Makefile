PYTHON ?= python3
BIN := .venv/bin
TORCH := torch==2.13.0

# Python keeps the bytecode of what it imports, as the tests start it many times.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-deepinv format docs

demo: .venv/installed
	$(BIN)/torchprolate demo

# glibc then reuses the memory of large tensors, instead of mapping it afresh.
test test-slow: export MALLOC_MMAP_THRESHOLD_ = 1073741824
test test-slow: export MALLOC_TRIM_THRESHOLD_ = 1073741824
test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy & types=$$!; $(BIN)/pytest -n 2 --dist worksteal -m "not slow" && wait $$types

test-slow: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m slow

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

# Development is pinned to one torch; the package itself takes a range. pip fetches that one, as
# its settings may point to a CPU build. uv installs in a third of pip's time, but it reads none of
# those settings, so pip takes over if it fails.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip download --quiet --no-deps --dest .venv/wheels $(TORCH) & torch=$$!; \
		$(BIN)/pip install --quiet uv && wait $$torch
	$(BIN)/uv pip install --quiet --python .venv .venv/wheels/*.whl --editable ".[dev]" || \
		$(BIN)/pip install --quiet $(TORCH) --editable ".[dev]"
	rm -r .venv/wheels
	touch $@
