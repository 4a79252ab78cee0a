VENV ?= .venv
JOBS ?= 2
export VENV
BIN := $(abspath $(VENV))/bin

.PHONY: setup demo paper test test-slow test-calculix test-docs lint

setup:
	@scripts/setup.sh

demo: setup
	$(BIN)/rve run examples/demo.toml -o results/demo --jobs $(JOBS)

paper: setup
	$(BIN)/rve run examples/paper.toml -o results/paper$(if $(QUICK),-quick --quick) --jobs $(JOBS)

# Hundreds of tests start a command, and Python may have been told to keep no bytecode.
test: setup
	@$(BIN)/python -m compileall -q dmn rve
	$(BIN)/pytest -n $(JOBS)

test-slow: setup
	$(BIN)/pytest -n $(JOBS) -m slow

test-calculix: setup
	$(BIN)/pytest -m calculix

test-docs: setup
	$(BIN)/pytest -m docs

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
