# Every target installs what it needs. All that is assumed is Python 3.11 or later, a C++ compiler
# and git.

PYTHON ?= python3
# nproc would obey OMP_NUM_THREADS, which clusters often set to 1.
JOBS ?= $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || echo 2)

BIN := $(CURDIR)/.venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
INSTALL_WHEEL := $(PIP) --no-deps --force-reinstall dist/*.whl
export PATH := $(BIN):$(PATH)
# The tests must import the installed wheel, never the source tree.
unexport PYTHONPATH
# Packages are installed uncompiled, and each process that a test starts would compile them anew.
unexport PYTHONDONTWRITEBYTECODE

install = $(BIN)/python .ci/requirements.py $(1) >$@.txt && $(PIP) --requirement $@.txt && touch $@
files = $(shell find $(1) -type f -not -path '*/__pycache__/*' 2>/dev/null)
CXX_FILES := $(filter %.cpp %.hpp,$(call files,cpp src))
# Folders are listed too, since removing a file changes only its folder's time.
SOURCES := pyproject.toml CMakeLists.txt README.md LICENSE $(call files,cpp src python examples) \
	$(wildcard cpp/ cpp/*/ src/ python/tandemq/)

SLURM_PACKAGES := slurmctld slurmd slurm-client munge iproute2
MINGW := x86_64-w64-mingw32-g++-posix

CONFIGURE := $(BIN)/cmake -S . -G Ninja --log-level=WARNING -DTANDEMQ_WERROR=ON

# Builds run with an empty MAKEFLAGS, since Ninja complains of a job server that it cannot join.

.DELETE_ON_ERROR:
.PHONY: help demo test lint layers typecheck format-check tidy test-core test-python test-install \
	after-the-wheel docs test-threads test-arm test-windows test-slurm format dist install bench \
	bench-full bench-chains bench-against bench-report robustness fit-errors log-scaling differential \
	fuzz peers stalls schedules long-lines long-prices businesses intervals customers market-costs \
	quoted-times clean

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 15

demo: .venv/.demo ## Solve a line of a million states
	$(BIN)/tandemq solve examples/million.toml

# The longest chain, from the wheel to its tests, starts first.
test: ## Run every check below but test-threads, test-arm, test-windows and test-slurm, side by side
	@$(MAKE) --no-print-directory --jobs=$(JOBS) --output-sync=target --keep-going \
		test-python test-core lint layers typecheck format-check after-the-wheel

# Held back, so that these short jobs do not keep pytest from starting.
after-the-wheel: build/.dist .venv/.dev build/sanitize/build.ninja
	@$(MAKE) --no-print-directory test-install tidy docs

lint: .venv/.dev ## Check all Python with ruff
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# import-linter sees only .py files, so it reads a copy in which the compiled modules have one.
layers: .venv/.dev ## Check that imports and includes point one way
	$(BIN)/python .ci/check_layers.py
	rm -rf build/layers && mkdir -p build/layers && cp -R python/tandemq build/layers
	for stub in build/layers/tandemq/*.pyi; do mv $$stub $${stub%i}; done
	PYTHONPATH=build/layers $(BIN)/lint-imports --no-cache

typecheck: .venv/.dev ## Check the package with mypy
	$(BIN)/mypy

format-check: .venv/.dev ## Check the C++ with clang-format
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES) </dev/null

tidy: $(patsubst %,build/tidy/%.ok,$(filter %.cpp,$(CXX_FILES))) ## Check the C++ with clang-tidy

test-core: build/sanitize/build.ninja ## Run the core's tests under ASan and UBSan
	MAKEFLAGS= nice $(BIN)/cmake --build build/sanitize --parallel $(JOBS)
	UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 $(BIN)/ctest --test-dir build/sanitize \
		--output-on-failure --no-tests=error --parallel $(JOBS)

# ThreadSanitizer needs fixed addresses on kernels that randomise them widely.
test-threads: .venv/.wheel | build/.doctest ## Run the core's tests under ThreadSanitizer
	$(CONFIGURE) -B build/threads -DTANDEMQ_TESTS=ON -DTANDEMQ_SANITIZE=thread
	MAKEFLAGS= $(BIN)/cmake --build build/threads --parallel $(JOBS)
	$$(setarch -R true 2>/dev/null && echo setarch -R) build/threads/cpp/tests/core_tests

test-arm: .venv/.wheel | build/.doctest ## Run the core's tests built for ARM, under qemu
	@command -v aarch64-linux-gnu-g++ >/dev/null && command -v qemu-aarch64 >/dev/null \
		|| .ci/apt-install g++-aarch64-linux-gnu qemu-user
	$(CONFIGURE) -B build/arm -DTANDEMQ_TESTS=ON -DCMAKE_SYSTEM_NAME=Linux \
		-DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
		'-DCMAKE_CROSSCOMPILING_EMULATOR=qemu-aarch64;-L;/usr/aarch64-linux-gnu'
	$(BIN)/cmake --build build/arm --parallel $(JOBS)
	$(BIN)/ctest --test-dir build/arm --output-on-failure --no-tests=error --parallel $(JOBS)

# MinGW must not see the host's /usr/include, so it gets a copy of doctest's headers.
test-windows: .venv/.wheel | build/.doctest ## Run the core's tests built by MinGW, under Wine
	@command -v $(MINGW) >/dev/null && command -v wine >/dev/null \
		|| .ci/apt-install g++-mingw-w64-x86-64-posix wine wine64
	mkdir -p build/windows/include && cp -R /usr/include/doctest build/windows/include
	$(CONFIGURE) -B build/windows -DTANDEMQ_TESTS=ON -DCMAKE_SYSTEM_NAME=Windows \
		-DCMAKE_SYSTEM_PROCESSOR=AMD64 -DCMAKE_CXX_COMPILER=$(MINGW) \
		-DDOCTEST_INCLUDE_DIR=$(CURDIR)/build/windows/include \
		-DCMAKE_EXE_LINKER_FLAGS=-static -DCMAKE_CROSSCOMPILING_EMULATOR=wine
	$(BIN)/cmake --build build/windows --parallel $(JOBS)
	WINEPREFIX=$(CURDIR)/build/windows/wine WINEDEBUG=-all $(BIN)/ctest --test-dir build/windows \
		--output-on-failure --no-tests=error

test-python: build/.dist .venv/.dev | build/.chromium ## Run pytest on the installed wheel; ARGS go to pytest
	$(INSTALL_WHEEL)
	$(BIN)/pytest --numprocesses=$(JOBS) --maxprocesses=4 --dist=loadfile $(ARGS)

test-slurm: install .venv/.dev ## Run the manual's recipes under a Slurm of one node, as root
	@dpkg --status $(SLURM_PACKAGES) >/dev/null 2>&1 || .ci/apt-install $(SLURM_PACKAGES)
	.ci/with-slurm $(BIN)/pytest tests/under_slurm.py $(ARGS)

test-install: build/.dist ## Install the wheel, the sdist and git's HEAD outside the checkout
	MAKEFLAGS= nice .ci/with-ccache .ci/check-install $(BIN)/python \
		$(CURDIR)/dist/*.whl $(CURDIR)/dist/*.tar.gz git+file://$(CURDIR)

# The docstrings are read from a copy of the wheel, since test-python may be replacing the one in .venv.
docs: build/.dist .venv/.dev ## Build the manual in build/docs/html; a broken link or no docstring fails
	rm -rf build/docs
	$(BIN)/python -m zipfile --extract dist/*.whl build/docs/wheel
	PYTHONPATH=$(CURDIR)/build/docs/wheel $(BIN)/python -m sphinx --quiet --fail-on-warning \
		--doctree-dir build/docs/doctrees docs build/docs/html

format: .venv/.dev ## Format all Python and C++
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CXX_FILES)

dist: build/.dist ## Build the sdist, and from it a manylinux wheel, in dist/

install: build/.dist ## Install that wheel in .venv
	$(INSTALL_WHEEL)

# The report is written even if a case fails, since it says which did.
bench: install peers ## Run the quick benchmarks; PARTS="a b" picks some, ARGS go to pytest
	$(BIN)/pytest benchmarks $(FORM) --parts="$(PARTS)" $(ARGS); status=$$?; \
		[ $$status -gt 1 ] || $(BIN)/python -m benchmarks.report $(FORM) && exit $$status

bench-full: FORM := --full
bench-full: bench ## Run the full benchmarks, and rewrite their figures in the docs

bench-chains: install ## Time only tandemq's controlled chains, and rewrite their figures
	$(BIN)/pytest benchmarks/test_chains.py --full --parts="chains chain-family"; status=$$?; \
		[ $$status -gt 1 ] || $(BIN)/python -m benchmarks.report --full && exit $$status

bench-against: install .venv/.dev ## Compare time and memory with the commit REV; ARGS go to it
	@test -n "$(REV)" || { echo "Name a commit: make bench-against REV=..."; exit 2; }
	$(PYTHON) -m venv --clear build/against
	build/against/bin/pip install --quiet git+file://$(CURDIR)@$$(git rev-parse $(REV))
	$(BIN)/python -m benchmarks.against build/against/bin/python $(ARGS)

bench-report: .venv/.wheel ## Only rewrite those figures, from the results in benchmarks/results
	$(BIN)/python -m benchmarks.report --full

robustness: install ## Solve hundreds of random lines, or with ARGS=--networks, and report the worst
	$(BIN)/python -m benchmarks.robustness $(ARGS)

stalls: install ## Time `auto` beside `direct` on small stiff lines on which multigrid stalls
	$(BIN)/python -m benchmarks.stalls

schedules: install ## Time `solve` under a schedule, beside a solve of cube-100
	$(BIN)/python -m benchmarks.schedules

long-lines: install ## Measure simulation on long lines; OLD=PYTHON names an earlier release's, for ratios
	$(BIN)/python -m benchmarks.long_lines $(if $(OLD),--old $(OLD)) $(ARGS)

long-prices: install ## Check simulated prices and the event simulator; OLD=PYTHON names release 11f1388's
	$(BIN)/python -m benchmarks.long_prices $(OLD) $(ARGS)

businesses: install ## Fit and report on made-up businesses, and run the advice; ARGS go to it
	$(BIN)/python -m benchmarks.businesses --workers $(JOBS) $(ARGS)

intervals: install ## Count how often a simulated interval holds the exact gain; ARGS go to it
	$(BIN)/python -m benchmarks.intervals $(ARGS)

customers: install .venv/.dev ## Check the simulator's classes, costs, schedules and promises; ARGS go to it
	$(BIN)/python -m benchmarks.customers $(ARGS)

market-costs: install ## Time classes, delay costs and promises, in solves of a plain line
	$(BIN)/python -m benchmarks.market_costs $(ARGS)

quoted-times: install ## Measure the quoted time against a plain simulation; ARGS go to it
	$(BIN)/python -m benchmarks.quoted_times $(ARGS)

fit-errors: install ## Measure how far fitted laws of times move a gain; ARGS go to it
	$(BIN)/python -m benchmarks.fit_errors $(ARGS)

log-scaling: install ## Measure the time and memory of fitting logs of up to a million rows
	$(BIN)/python -m benchmarks.log_scaling $(ARGS)

differential: install .venv/.dev ## Check 3,000 random small models against brute force; ARGS go to it
	cd tests && $(BIN)/python -m differential --workers $(JOBS) $(ARGS)

FUZZ_SECONDS ?= 120
fuzz: install ## Fuzz the readers of numbers, tables and documents, for FUZZ_SECONDS each
	$(PIP) $$($(BIN)/python .ci/requirements.py fuzz)
	for target in numbers demand cells policy times workbook document log; do \
		nice $(BIN)/python fuzz/readers.py $$target build/fuzz/$$target \
			-max_total_time=$(FUZZ_SECONDS) -print_final_stats=1 || exit; done

# A peer that cannot be installed is reported as missing, and the others still run.
peers: .venv/.wheel | build/.ccache
	@for name in $$($(BIN)/python .ci/requirements.py bench); do \
		$(PIP) $$name || echo "Going on without $$name."; done
	@dpkg --status python3-petsc4py python3-scipy >/dev/null 2>&1 \
		|| .ci/apt-install python3-petsc4py python3-scipy || echo "Going on without PETSc."

clean: ## Remove all that was built, but not .venv
	rm -rf build dist

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit( \
		"tandemq needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv

.venv/.demo: $(SOURCES) | .venv/pyvenv.cfg
	@echo "Building tandemq, which takes a minute or two."
	$(PIP) .
	@touch $@

# What the builds need comes first, so that they can start while the checkers are installed.
.venv/.wheel: pyproject.toml | .venv/pyvenv.cfg
	$(call install,build package wheel)

.venv/.dev: .venv/.wheel
	$(call install,dev)

# ccache only saves time, so the build goes on without it.
build/.ccache:
	@mkdir -p build
	@command -v ccache >/dev/null || .ci/apt-install ccache || true
	@touch $@

# In turn after ccache, since two updates of apt's lists cannot run at once.
build/.doctest: | build/.ccache
	@echo '#include <doctest/doctest.h>' | $(CXX) -E -x c++ - >/dev/null 2>&1 \
		|| .ci/apt-install doctest-dev
	@touch $@

# For the tests of the report. It waits its turn in the same way.
build/.chromium: | build/.doctest
	@command -v chromium >/dev/null || command -v chromium-browser >/dev/null \
		|| command -v google-chrome >/dev/null || .ci/apt-install chromium fonts-dejavu-core
	@touch $@

build/.dist: $(SOURCES) .venv/.wheel | build/.ccache
	rm -rf dist build/dist
	MAKEFLAGS= .ci/with-ccache $(BIN)/python -m build --no-isolation --outdir build/dist
	$(BIN)/auditwheel repair --wheel-dir dist build/dist/*.whl
	mv build/dist/*.tar.gz dist
	@touch $@

build/sanitize/build.ninja: CMakeLists.txt .venv/.wheel | build/.doctest
	$(CONFIGURE) -B $(@D) -DTANDEMQ_TESTS=ON -DTANDEMQ_SANITIZE=address,undefined
	@touch $@

# Never built: it only tells clang-tidy how each file is compiled.
build/commands/compile_commands.json: CMakeLists.txt .venv/.wheel | build/.doctest
	$(CONFIGURE) -B $(@D) -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DTANDEMQ_TESTS=ON -DSKBUILD=ON \
		-DPython_EXECUTABLE=$(BIN)/python -Dpybind11_DIR=$$($(BIN)/python -m pybind11 --cmakedir)
	@touch $@

# Headers are checked through the sources that include them. The flags are GCC's, some of which
# clang does not know.
build/tidy/%.ok: % $(filter %.hpp,$(CXX_FILES)) .clang-tidy .venv/.dev \
		build/commands/compile_commands.json
	nice $(BIN)/clang-tidy --quiet --warnings-as-errors='*' --header-filter='^$(CURDIR)/(cpp|src)/' \
		--extra-arg=-Wno-unknown-warning-option --extra-arg=-Wno-ignored-optimization-argument \
		-p build/commands $<
	@mkdir -p $(@D) && touch $@
