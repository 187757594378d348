PYTHON ?= python3
BIN := .venv/bin
MARKS := not slow
MAIN_ANALYSES := tests/compatibility/test_releases.py \
	tests/analysis/test_pairs.py::test_it_gives_mann_and_whitneys_auc[screen] \
	tests/analysis/test_pairs.py::test_it_gives_mann_and_whitneys_auc[risks] \
	tests/analysis/test_pairs.py::test_a_model_takes_them_all_together \
	tests/analysis/test_plan.py::test_with_every_status_known_the_width_is_delongs
# Many containers set this, and each of the tests' processes then compiles JAX's source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-optimised docs lint notebooks wheel versions gpu-check gpu-compare

demo: .venv/.installed
	mkdir -p demo
	$(BIN)/icroc simulate --n 300 --output demo/study.csv --overwrite
	$(BIN)/icroc auc demo/study.csv --marker marker --times 12 28 --report demo/report.html --overwrite
	@echo "The report is demo/report.html."

# Compiling takes most of the tests' time. They share what they compile, and spend less on optimising it.
test: .venv/.developer
	compiled=$$(mktemp -d); trap 'rm -rf "$$compiled"' EXIT; \
	JAX_COMPILATION_CACHE_DIR="$$compiled" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.1 \
	XLA_FLAGS="$$(bash .ci/quick-flags $(BIN)/python)" $(BIN)/pytest -q -n 2 --dist loadfile -m "$(MARKS)" $(PYTEST_FLAGS)

test-all:
	$(MAKE) test MARKS=

# The main analyses, compiled as a user's are, against numbers that are known.
test-optimised: .venv/.developer
	XLA_FLAGS= $(BIN)/pytest -q -n 2 --dist loadfile $(PYTEST_FLAGS) $(MAIN_ANALYSES)

# A warning, such as of a broken link, is an error.
docs: .venv/.developer
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/manual
	@echo "The manual is build/manual/index.html."

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: .venv/.developer
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute notebooks/*.ipynb

versions: .venv/.developer
	bash .ci/versions oldest -n 2 --dist loadfile $(PYTEST_FLAGS)
	bash .ci/versions newest -n 2 --dist loadfile $(PYTEST_FLAGS)

# Neither is in CI, as CUDA's libraries take 3 GB. The first needs no GPU.
gpu-check: .venv/gpu/.installed
	JAX_PLATFORMS=cpu TF_CPP_MIN_LOG_LEVEL=2 .venv/gpu/bin/python -m benchmarks.gpu.check $(ANALYSES)

gpu-compare: .venv/gpu/.installed
	.venv/gpu/bin/python -m benchmarks.gpu.compare $(ANALYSES)

.venv/gpu/.installed: pyproject.toml
	$(PYTHON) -m venv .venv/gpu
	.venv/gpu/bin/python -m pip install --quiet --editable ".[cuda]"
	touch $@

wheel: .venv/.developer
	bash .ci/check-install

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[dev]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[dev]"  # uv is quicker, but does not read pip's settings
	touch $@ .venv/.installed
