# Each target sets up what it needs in .venv. To use another Python: make clean test PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 8 --dist loadgroup
PAPERS := cps am_meda pfvo fpga pareto_estimation survey

.PHONY: demo test test-slow browser test-least lint bench gpu gpu-wheels census papers docs site dist clean

demo: $(VENV)/has-demo
	$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/has-test browser
	$(PYTEST) -m slow $(ARGS)

# The report's tests drive Chromium.
browser:
	command -v chromium || { apt-get update -qq && apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core; } \
		|| { echo "Install Chromium, as by: sudo apt-get install chromium"; exit 1; }

# Both of the above on another JAX, in an environment of its own. jax 0.11 needs Python 3.12, and 0.12 needs 3.13.
test-jax-%:
	$(MAKE) VENV=out/jax-$* out/jax-$*/has-test
	out/jax-$*/bin/python -m pip install --quiet "jax==$*.*"
	$(MAKE) VENV=out/jax-$* test test-slow

# The quick tests, with the least version of each package that pyproject.toml allows.
test-least:
	mkdir -p out
	grep -oE '"[a-z-]+>=[0-9.]+"' pyproject.toml | sed 's/"//g; s/>=/==/' > out/least.txt
	$(MAKE) VENV=out/least PIP_OPTIONS="--constraint out/least.txt" test

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m bench $(ARGS)

# It needs no network, so it sets nothing up. It runs from .venv, or else from $(PYTHON) and what is in wheels/.
gpu:
ifneq ($(wildcard $(BIN)/python),)
	$(BIN)/python -m bench.gpu $(ARGS)
else
	$(if $(wildcard wheels/*.whl),$(PYTHON) -m pip install -q --no-index --no-deps --upgrade --target out/site wheels/*.whl)
	PYTHONPATH=out/site:$$PYTHONPATH exec $(PYTHON) -m bench.gpu $(ARGS)
endif

# What a machine with JAX and PyTorch usually lacks, for its Python.
gpu-wheels: FOR_PYTHON ?= 3.12
gpu-wheels:
	$(PYTHON) -m pip download -q --no-deps --only-binary=:all: --python-version $(FOR_PYTHON) --dest wheels \
		--platform manylinux_2_28_x86_64 --platform manylinux_2_27_x86_64 --platform manylinux2014_x86_64 \
		moocore cffi pycparser platformdirs optax loky filelock evox evomo \
		mujoco-core mujoco-mjx gymnasium farama-notifications importlib-resources zipp trimesh

# It needs Python 3.12 or later (PYTHON=python3.12), and a CUDA toolkit in CUDA_HOME or /usr/local/cuda.
census:
	$(MAKE) VENV=out/census out/census/has-census
	out/census/bin/python -m bench.gpu.census $(ARGS)

papers: $(VENV)/has-plot
	set -e; for paper in $(PAPERS); do $(BIN)/python bench/papers/$$paper.py $(ARGS); done

docs: $(VENV)/has-test
	$(BIN)/python docs/make_reference.py

# The manual as a web site, in out/manual. A broken link fails it. For its search, run: .venv/bin/mkdocs serve
site: $(VENV)/has-site
	$(BIN)/mkdocs build --strict

dist: $(VENV)/has-test
	$(BIN)/python -m build

clean:
	rm -rf $(VENV) build dist

$(VENV)/has-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".[$*]"
	touch $@
