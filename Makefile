# Each target does its own set-up, with nothing but Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
# Many tests wait on a server, so four keep two cores busy.
WORKERS ?= 4
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses $(WORKERS) --dist worksteal
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
# Most of what is installed is never imported. The rest is compiled once, at its first import.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
FLOORS := $(VENV)/floors
EACH_DEPENDENCY := tests/base tests/maintenance/files tests/views tests/connections \
	tests/control/solver tests/simulation/bench tests/cycle/test_alarms.py tests/cli/test_commands.py
# Two levels down, or Python would take pyvenv.cfg for its own.
WINDOWS := $(abspath $(VENV))/wine/python
# NumPy needs Microsoft's own C library, which comes with Python.
WINE := WINEPREFIX=$(dir $(WINDOWS))prefix WINEPATH=$(WINDOWS)/Library/bin WINEDEBUG=-all \
	WINEDLLOVERRIDES='ucrtbase=n,b;mscoree,mshtml=' wine

.PHONY: demo test test-long lint bench floors mariadb wine programs

demo: $(VENV)/.product
	$(BIN)/lempc demo

test: $(VENV)/.dev programs
	$(PYTEST) -m quick $(ARGS)

test-long: $(VENV)/.dev $(VENV)/.tennessee programs
	$(PYTEST) -m "not quick" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

# The oldest version of each dependency that pyproject.toml allows. ARGS=tests runs every test.
# What those depend on is the newest, which may deprecate what they use.
floors: $(FLOORS)/.installed
	$(FLOORS)/bin/python -m pytest -W ignore::DeprecationWarning $(or $(ARGS),$(EACH_DEPENDENCY))

mariadb: $(VENV)/.dev $(VENV)/.mysql
	$(call apt_install,$(if $(call on_path,mariadb-install-db),,mariadb-server))
	LEMPC_DATABASES=mariadb $(BIN)/python -m pytest -k mariadb $(ARGS) \
		tests/connections/store tests/cli/test_maintenance.py tests/cycle/calendar/test_events.py

# Under Wine, Python cannot write to a file that the shell has opened, so it gets a pipe.
wine: SHELL := bash
wine: .SHELLFLAGS := -o pipefail -c
wine: $(WINDOWS)/.installed
	cd $(WINDOWS) && $(WINE) python.exe -m gateway demo reactor --console 0 2>&1 </dev/null | cat
	$(WINE) $(WINDOWS)/python.exe -m pytest -m "quick and not other_server" $(ARGS) 2>&1 </dev/null | cat

# What the tests run beside Python. Where there is no apt, they say what is missing.
on_path = $(shell for name in $(1); do command -v $$name || true; done)
MISSING = $(strip \
	$(if $(CHROMIUM)$(call on_path,chromium chromium-browser google-chrome),,chromium) \
	$(if $(call on_path,initdb)$(wildcard /usr/lib/postgresql/*/bin/initdb),,postgresql) \
	$(if $(call on_path,npm),,npm) \
	$(if $(call on_path,mbpoll),,mbpoll) \
	$(if $(call on_path,cc),,gcc libc6-dev))

apt_install = $(if $(and $(strip $(1)),$(call on_path,apt-get)),$(AS_ROOT) sh -c \
	'apt-get update -qq && apt-get install -y -qq --no-install-recommends $(1) >/dev/null')

programs:
	$(call apt_install,$(MISSING))

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.dev $(VENV)/.benchmarks $(VENV)/.mysql $(VENV)/.tennessee: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@

$(FLOORS)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(FLOORS)
	grep -oE '"[a-z][][a-z0-9-]*>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' >$(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --constraint $(FLOORS)/floors.txt --editable '.[dev]'
	@touch $@

$(WINDOWS)/python.exe: | $(BIN)/python
	$(if $(call on_path,micromamba),,$(error Windows Python comes from conda-forge: put micromamba on PATH))
	$(call apt_install,$(if $(call on_path,wine),,wine wine64) \
		$(if $(call on_path,x86_64-w64-mingw32-gcc),,gcc-mingw-w64-x86-64-win32))
	micromamba create --quiet --yes --prefix $(WINDOWS) --platform win-64 --channel conda-forge python=3.11

# pip picks dependencies by this machine's system, so those that only Windows has are named.
$(WINDOWS)/.installed: pyproject.toml constraints.txt tests/wine/bcryptprimitives.c | $(WINDOWS)/python.exe
	x86_64-w64-mingw32-gcc -shared -o $(WINDOWS)/bcryptprimitives.dll tests/wine/bcryptprimitives.c
	$(BIN)/python -m pip install --quiet --no-compile --upgrade --constraint constraints.txt \
		--target $(WINDOWS)/Lib/site-packages --platform win_amd64 --python-version 3.11 \
		--only-binary :all: '.[dev]' colorama
	rm -r $(WINDOWS)/Lib/site-packages/gateway $(WINDOWS)/Lib/site-packages/plant_sim
	echo 'Z:$(CURDIR)' >$(WINDOWS)/Lib/site-packages/checkout.pth
	$(WINE) winecfg -v win10
	@touch $@
