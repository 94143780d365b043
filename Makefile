# Each target sets up what it needs, in .venv.

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c deploy/requirements.txt

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/hpd demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml deploy/requirements.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: pyproject.toml deploy/requirements.txt constraints-dev.txt | $(BIN)/python
	$(INSTALL) -c constraints-dev.txt -e '.[dev]'
	$(BIN)/python -m compileall -q hpd
	touch $@ .venv/installed
