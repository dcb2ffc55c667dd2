PYTHON ?= python3
BIN := .venv/bin
ONE_CORE := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: install demo demo-kafka test lint bench bench-all

install: .venv/.has-base

demo: install
	$(BIN)/karma-stream demo

demo-kafka: install
	scripts/demo-kafka

# Three workers keep two cores busy, as the service's tests spend much of their time waiting.
# An idle worker takes tests from a busy one, or the slow ones would end up in one queue.
test: .venv/.has-test
	$(ONE_CORE) $(BIN)/pytest --numprocesses 3 --dist worksteal

lint: .venv/.has-test .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-test
	$(ONE_CORE) $(BIN)/python -m benchmarks.online_speed
	$(BIN)/python -m benchmarks.online_speed --ratios
	$(ONE_CORE) $(BIN)/python -m benchmarks.real_speed
	$(ONE_CORE) $(BIN)/python -m benchmarks.batch_speed
	$(BIN)/python -m benchmarks.commands

bench-all: bench .venv/.has-bench
	set -e; for name in incidents watch detection false_alarms server_metrics batch_accuracy \
		backtests channels states report large_file kafka_service polling_service; do $(ONE_CORE) $(BIN)/python -m benchmarks.$$name; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "karma-stream needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.has-base: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv, which takes a minute or two."
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
