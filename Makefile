PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The test processes fill the cores, so BLAS threads would only wait. A file's tests share fixtures, so they stay together.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile
MESA_VERSIONS ?= 3.3.1 3.4.0 3.4.1 3.4.2 3.5.0 3.5.1

.PHONY: demo manual test test-mesa lint benchmarks

demo: $(VENV)/.plain
	$(BIN)/hpvlab validate --out results/demo

manual: $(VENV)/.dev
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/manual

test: $(VENV)/.dev
	$(PYTEST)

# Each release goes into a folder of its own, which comes before the installed Mesa on the path.
test-mesa: $(VENV)/.dev
	for version in $(MESA_VERSIONS); do \
		folder="$(abspath $(VENV))/mesa-$$version"; \
		[ -d "$$folder" ] || $(BIN)/python -m pip install --quiet --no-deps --target "$$folder" "mesa==$$version" || exit; \
		PYTHONPATH="$$folder" $(BIN)/python -c "import mesa; print('Mesa', mesa.__version__); assert mesa.__version__ == '$$version'" || exit; \
		PYTHONPATH="$$folder" $(BIN)/python -m pytest -q tests/test_abm/test_population.py tests/test_abm/test_mesa_clock.py || exit; \
	done

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmarks: $(VENV)/.dev
	$(PYTEST) -m study
	$(BIN)/python -m pip install --quiet -e ".[peers]"
	for name in solver gillespie large agents partnerships scale demo accuracy controls fitting profiles fit_coverage iterated_filtering growth hpvsim_peer explorer sbml claims check expansion equations several_types communities sizes cohorts waits; do PATH="$(abspath $(BIN)):$$PATH" python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plain: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ $(VENV)/.plain
