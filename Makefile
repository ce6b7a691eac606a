# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test checks portability pytest bench scoreboard

demo: .venv/installed
	$(BIN)/radiotrack demo

# The checks run beside the tests, which often wait for a device or another process.
test: .venv/installed-test
	$(MAKE) --no-print-directory --jobs 2 checks pytest

checks: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

portability: .venv/installed-test
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

# With PYTHONDONTWRITEBYTECODE set, each process that a test starts would compile the source again.
pytest: .venv/installed-test
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal

bench: .venv/installed-benchmark
	$(BIN)/python -m benchmarks $(ONLY)

# The shell must not expand the globs in ROWS.
scoreboard: .venv/installed-test
	@set -f; OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m hil.studies.scoreboard $(ROWS) \
		$(SEED:%=--seed %) $(RUNS:%=--runs %) $(JOBS:%=--jobs %) $(SET:%=--set %) \
		$(SAVE:%=--save %) $(AGAINST:%=--against %)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
