# Each target does its own set-up, with nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# Many tests wait on a server, so three keep two cores busy.
WORKERS ?= 3
BIN := $(VENV)/bin
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint bench chromium

demo: $(VENV)/.product
	$(BIN)/lempc demo

test: $(VENV)/.dev chromium
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# The console's tests need a browser. Where apt cannot give one, they say how to name it.
chromium:
	@[ -n "$$CHROMIUM" ] || { command -v chromium || command -v chromium-browser || command -v google-chrome; } >/dev/null \
		|| ! command -v apt-get >/dev/null \
		|| $(AS_ROOT) sh -c 'apt-get update -qq && apt-get install -y -qq chromium >/dev/null'

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
