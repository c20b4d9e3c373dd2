PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev,cluster,rl
# Pinned and installed first, so that a CPU build on offer is taken before the rl extra asks for any torch.
TORCH ?= torch==2.13.0
LOWEST ?= .venv-lowest
TESTS ?= -n auto
BIN := $(VENV)/bin

.PHONY: demo docs lint test test-full test-lowest benchmark leaderboard clean

demo: $(VENV)/.installed
	$(BIN)/python scripts/evaluate.py --env ato-multistage --policy dldr

# Any warning fails it: a broken link or anchor, a malformed docstring, unknown LaTeX.
docs: $(VENV)/.installed-for-docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "The site is in build/docs/index.html"

lint: $(VENV)/.installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: $(VENV)/.installed-for-tests $(VENV)/.installed-for-docs
	$(MAKE) --jobs 2 lint docs
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

test-full: $(VENV)/.installed-for-tests
	$(BIN)/pytest -q -m full

# The quick tests, with each dependency at the lower limit that pyproject.toml states. The extras are left out.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies = /,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	$(LOWEST)/bin/spgym --help
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q $(TESTS)

benchmark: $(VENV)/.installed-for-tests
	$(BIN)/python scripts/benchmark.py

leaderboard: $(VENV)/.installed-for-tests
	$(BIN)/python scripts/leaderboard.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-for-docs: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(VENV)/.installed-for-tests: $(VENV)/.installed
	$(if $(findstring rl,$(EXTRAS)),$(BIN)/python -m pip install --quiet "$(TORCH)")
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

clean:
	rm -rf $(VENV) $(LOWEST) build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
