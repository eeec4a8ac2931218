# Each target does its own set-up, with nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# Many tests wait on a server, so three keep two cores busy.
WORKERS ?= 3
BIN := $(VENV)/bin
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
# Most of what is installed is never imported. The rest is compiled once, at its first import.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable

.PHONY: demo test lint bench programs

demo: $(VENV)/.product
	$(BIN)/lempc demo

test: $(VENV)/.dev programs
	$(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# What the tests run beside Python. Where there is no apt, they say what is missing.
on_path = $(shell for name in $(1); do command -v $$name || true; done)
MISSING = $(strip \
	$(if $(CHROMIUM)$(call on_path,chromium chromium-browser google-chrome),,chromium) \
	$(if $(call on_path,initdb)$(wildcard /usr/lib/postgresql/*/bin/initdb),,postgresql) \
	$(if $(call on_path,npm),,npm) \
	$(if $(call on_path,cc),,gcc libc6-dev))

programs:
	$(if $(and $(MISSING),$(call on_path,apt-get)),$(AS_ROOT) sh -c \
		'apt-get update -qq && apt-get install -y -qq --no-install-recommends $(MISSING) >/dev/null')

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@
