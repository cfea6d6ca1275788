PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: demo docs test test-lowest lint benchmarks clean

demo: .venv/.examples
	$(BIN)/python examples/nhefs.py

docs: .venv/.docs
	$(BIN)/python -m tests.manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs out/site

test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

# The tests that lean most on other libraries, with each at its lower bound in pyproject.toml.
test-lowest: $(LOWEST)/.installed
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest -q -n 2 \
		$(addprefix tests/,cli data formats pictures planning results spec estimation/test_paper_formulas.py)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the peers; docs/benchmarks.md gives the command behind each figure.
benchmarks: .venv/.dev
	$(BIN)/python -m pip install --quiet --upgrade "pip>=25.1"
	$(BIN)/python -m pip install --quiet --group benchmark

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	grep -oE '"[a-z0-9-]+(\[[a-z0-9,]+\])?>=[0-9.]+"' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(LOWEST)/pins.txt \
		--editable ".[dask,formats]" hypothesis jsonschema polars pytest pytest-xdist xlwt
	touch $@

clean:
	rm -rf .venv out
