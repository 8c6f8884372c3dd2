PYTHON ?= python3
ARGS ?=
BIN := .venv/bin
# The requirements are complete, so pip has nothing to resolve. Bytecode for every module would take
# it longer than all the rest, and Python writes that of the few that are imported.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-compile
# Where Python is told not to, every start would be slow. So write it now, on all cores.
NEVER_IMPORTED := /(tests?|ray/(air|dashboard|data|llm|rllib|serve|train|tune))/
WRITE_BYTECODE := [ -z "$$PYTHONDONTWRITEBYTECODE" ] || \
	$(BIN)/python -m compileall -qq -j 0 -x '$(NEVER_IMPORTED)' .venv/lib || true

.PHONY: help compile sweep figures test test-slurm lint docs bench lock

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile

sweep: .venv/installed ## Run or resume a sweep; ARGS='agents=2,3 goods=10' overrides the config
	$(BIN)/subdiv sweep $(ARGS)

figures: .venv/installed ## Run or resume the paper experiment, then write its report
	$(BIN)/subdiv sweep experiment=paper $(ARGS) output=$(RUN)
	$(BIN)/subdiv report $(RUN)
figures: RUN = $(or $(patsubst output=%,%,$(lastword $(filter output=%,$(ARGS)))),outputs/paper)

compile: .venv/installed ## Compile everything now, so that no later command or call has to wait
	$(BIN)/subdiv compile $(ARGS)

# Three processes suit two cores, as the tests on Ray mostly wait. The tests start hundreds of
# Pythons, which without bytecode would each parse their modules anew.
test: .venv/installed-dev ## Run the tests; ARGS goes to pytest
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q -rfEs -n 3 --dist worksteal $(ARGS)

test-slurm: .venv/installed-dev ## Run the tests on a real Slurm of their own (needs root and Slurm)
	$(BIN)/python -m pytest -q -rfEs -m slurm tests/deploy $(ARGS)

lint: .venv/installed-dev ## Run ruff, mypy and the check of the layers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/installed-docs ## Build the manual as a site, and fail on a broken link or a missing file
	$(BIN)/mkdocs build $(ARGS)
	@echo "Open site/index.html"

bench: .venv/installed ## Measure speed beside the peers; ARGS picks benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

lock: ## Pin new dependencies (needs uv); ARGS=--upgrade renews every pin
	$(COMPILE) --extra dev $(ARGS) -o requirements-dev.txt
	$(COMPILE) --constraint requirements-dev.txt -o requirements.txt
	$(COMPILE) --extra docs --constraint requirements-dev.txt $(ARGS) -o requirements-docs.txt
lock: COMPILE = uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate pyproject.toml

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "subdiv needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.txt | $(BIN)/pip
	@echo "Installing subdiv and its pinned dependencies into .venv"
	@$(INSTALL) -r requirements.txt
	@$(INSTALL) --editable .
	@$(WRITE_BYTECODE)
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	@echo "Installing the test tools into .venv"
	@$(INSTALL) -r requirements-dev.txt
	@$(WRITE_BYTECODE)
	@touch $@

.venv/installed-docs: .venv/installed requirements-docs.txt
	@echo "Installing the tools for the manual into .venv"
	@$(INSTALL) -r requirements-docs.txt
	@$(WRITE_BYTECODE)
	@touch $@
