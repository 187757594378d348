PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint notebooks wheel

demo: .venv/.installed
	mkdir -p demo
	$(BIN)/icroc simulate --n 300 --output demo/study.csv
	$(BIN)/icroc auc demo/study.csv --marker marker --times 12 28 --report demo/report.html
	@echo "The report is demo/report.html."

test: .venv/.developer
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

notebooks: .venv/.developer
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute notebooks/*.ipynb

wheel: .venv/.developer
	bash .ci/check-install

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.developer: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed
