# Each target sets up what it needs, in .venv.

PYTHON ?= python3
PYTHON_3_13 ?= python3.13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c deploy/requirements.txt

.PHONY: demo second-opinion test test-home-assistant lint

demo: .venv/installed
	$(BIN)/hpd demo

second-opinion: .venv/installed-energyplus
	$(BIN)/python benchmarks/second_opinion.py

# The search is compiled once for all. Many tests wait for a server, so there is a worker to spare.
test: .venv/installed-dev
	$(BIN)/python -c 'from hpd.planner.solve import warm_up; warm_up()'
	$(BIN)/pytest --numprocesses $$(($$(nproc) + 1)) --dist worksteal

# Home Assistant looks for the default route, so it gets a network with only loopback.
test-home-assistant: .venv/installed-dev .venv/home-assistant/installed
	HOME_ASSISTANT_PYTHON=$(CURDIR)/.venv/home-assistant/bin/python unshare --map-root-user --net \
		sh -c 'PATH=$$PATH:/usr/sbin; ip link set lo up && $(BIN)/pytest tests/home_assistant'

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

.venv/installed-energyplus: .venv/installed
	$(INSTALL) -e '.[energyplus]'
	touch $@

.venv/installed-dev: pyproject.toml deploy/requirements.txt constraints-dev.txt | $(BIN)/python
	$(INSTALL) -c constraints-dev.txt -e '.[dev]'
	$(BIN)/python -m compileall -q hpd migrations
	touch .venv/installed $@ .venv/installed-energyplus

.venv/home-assistant/installed: tests/home_assistant/requirements.txt | $(BIN)/python
	$(PYTHON_3_13) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	touch $@
