# Each target sets up what it needs in .venv. To use another Python: make clean test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist loadgroup
PAPERS := cps am_meda pfvo fpga pareto_estimation survey

.PHONY: demo test test-slow lint bench papers docs dist clean

demo: $(VENV)/has-plot
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow $(ARGS)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m bench $(ARGS)

papers: $(VENV)/has-plot
	set -e; for paper in $(PAPERS); do $(BIN)/python bench/papers/$$paper.py $(ARGS); done

docs: $(VENV)/has-plot
	$(BIN)/python docs/make_reference.py

dist: $(VENV)/has-test
	$(BIN)/python -m build

clean:
	rm -rf $(VENV) build dist

$(VENV)/has-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
