# docs/how-to/develop.md describes the targets.

PY := .venv/bin/python
PIP := $(PY) -m pip install -qq --disable-pip-version-check
PYTEST := $(PY) -m pytest --quiet --dist loadfile
OF_COMPILED_CODE := tests/capture tests/analysis tests/lab/test_samples.py tests/test_layout.py
INSTALL_TESTS := tests/test_install.py
ADVICE := tests/lab/advice
TIMED := tests/lab/test_cachetap.py tests/lab/test_truth.py tests/lab/test_reasons.py tests/lab/test_logged_reasons.py tests/lab/deployments
PACKAGES := $(patsubst %/py.typed,%,$(wildcard */py.typed))
PYTHONS := $(if $(PYTHON),"$(PYTHON)",python3 python3.14 python3.13 python3.12 python3.11 python)
# An editable install names its folder, so a moved or copied checkout must install again.
STAMP := .venv/stamp-$(firstword $(shell pwd -P | cksum))

# The install tests translate the same modules to C again.
export CYTHON_CACHE_DIR := $(CURDIR)/build/translated

ifeq ($(CI),true)
export CFLAGS := -O1
export CACHETAP_COMPILE := require
endif

.PHONY: help demo docs test bench lint types imports compile system-deps clean no-environment
.NOTPARALLEL:
.SILENT:

help:
	echo "make demo         install into .venv and print the report for a sample; compiles nothing"
	echo "make test         run the tests, compiled and then interpreted"
	echo "make bench        measure speed and memory beside tshark and httpry; needs root"
	echo "make lint         check style and format"
	echo "make types        check types"
	echo "make imports      check which package imports which"
	echo "make docs         write the reference pages that are generated from the code"
	echo "make compile      compile the hot modules, which makes large input several times faster"
	echo "make system-deps  install the Debian packages that the lab needs"
	echo "make clean        remove .venv and all that was built"

# The sample is too small to need compiling. But a binary hides its source, so any that exist are kept current.
demo: $(if $(wildcard build/cython),compile,$(STAMP)-base)
	.venv/bin/cachetap demo

# Runs two commands at once, prints the first one's output last, and fails if either does.
together = $(1) >build/background.log 2>&1 & $(2); second=$$?; \
	wait $$!; first=$$?; cat build/background.log; [ $$first$$second = 00 ]

# The install tests are few and slow, so xdist would start them last and leave cores idle.
# The lab mostly waits, so it takes more at once, and the interpreted tests use the CPU that it leaves idle.
# But tests that compare with a control run go alone.
test: export CACHETAP_INTERPRETED := 0
test: $(STAMP)-dev compile
	$(call together,$(PYTEST) --numprocesses 0 $(INSTALL_TESTS), \
		$(PYTEST) --numprocesses auto --maxprocesses 8 -m "not lab" --ignore $(INSTALL_TESTS))
	$(PYTEST) --numprocesses 0 $(TIMED)
	$(call together,CACHETAP_INTERPRETED=1 nice -n 19 $(PYTEST) --numprocesses 2 $(OF_COMPILED_CODE), \
		$(PYTEST) --numprocesses 3 -m lab tests/lab $(addprefix --ignore ,$(TIMED) $(ADVICE)) && \
		$(PYTEST) --numprocesses 5 --dist load $(ADVICE))

lint: $(STAMP)-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .

# mypy takes a module's name from its path, so it must see this folder under the name `cachetap`.
types: $(STAMP)-dev
	root=$$PWD && scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	cd "$$scratch" && ln -s "$$root" cachetap && \
	"$$root/$(PY)" -m mypy --config-file "$$root/pyproject.toml" --cache-dir "$$root/.mypy_cache" \
		$(addprefix cachetap/,$(PACKAGES))

imports: $(STAMP)-dev
	$(PY) -m pytest --quiet tests/test_layout.py -k 'import or folder'

# Always runs: setup.py compares contents, so it sees deletions and back-dated files that make would miss.
compile: $(STAMP)-base
	[ -d build/cython ] || echo "Compiling, which takes up to a minute the first time" >&2
	$(PY) setup.py --quiet build_ext --inplace >&2
	$(PY) -m compileall -q $(dir $(wildcard */py.typed)) >&2

docs: $(STAMP)-base
	CACHETAP_INTERPRETED=1 $(PY) docs/generate.py

bench: $(STAMP)-dev compile
	$(PY) -m benchmarks.speed

system-deps:
	bash .ci/system-deps

clean:
	rm -rf .venv build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache __pycache__
	find $(PACKAGES) tests \( -name __pycache__ -o -name '*.so' \) -prune -exec rm -rf {} +

.venv/pyvenv.cfg: $(if $(realpath $(PY)),,no-environment)
	for python in $(PYTHONS); do \
		if "$$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
			echo "Creating .venv with $$("$$python" --version)" >&2; \
			"$$python" -m venv --clear .venv && exit; \
			rm -rf .venv; exit 1; \
		fi; \
	done; \
	echo "cachetap needs Python 3.11 or newer, with its venv module (on Debian, python3-venv)." >&2; \
	echo "Tried:" $(PYTHONS) >&2; \
	echo "Install one, or name yours: make $(MAKECMDGOALS) PYTHON=/path/to/python" >&2; \
	exit 1

# pip would compile everything afresh at each install, so that is left to the compile target.
INSTALL := CACHETAP_COMPILE=skip $(PIP) --no-build-isolation --editable
BUILD_NEEDS := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")

$(STAMP)-base: .venv/pyvenv.cfg pyproject.toml setup.py
	echo "Installing cachetap" >&2
	rm -f .venv/stamp-*
	$(PY) -c '$(BUILD_NEEDS)' > .venv/build-requirements.txt
	$(PIP) --requirement .venv/build-requirements.txt
	$(INSTALL) .
	touch $@

$(STAMP)-dev: $(STAMP)-base
	echo "Installing the development tools" >&2
	$(INSTALL) '.[dev]'
	touch $@
