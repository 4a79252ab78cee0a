VENV ?= .venv
JOBS ?= 2
export VENV
BIN := $(abspath $(VENV))/bin

.PHONY: setup demo test lint

setup:
	@scripts/setup.sh

demo: setup
	$(BIN)/rve run examples/demo.toml -o results/demo --jobs $(JOBS)

test: setup
	$(BIN)/pytest -n $(JOBS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
