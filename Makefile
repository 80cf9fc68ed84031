# Every target sets up what it needs in $(VENV). Pass options to cutprecond as ARGS="--levels 0..3".
PYTHON ?= python3
VENV ?= .venv
SPEC ?= configs/gross_reusken_2d.yaml
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

SPECS := $(wildcard configs/*.yaml)
INPUTS := $(shell find cutprecond -name '*.py') $(wildcard configs/*/*)

.PHONY: run test lint check sweep bench scaling direct surface jobs docs clean

run: $(VENV)/.base
	$(BIN)/cutprecond run $(SPEC) $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: $(VENV)/.base
	$(BIN)/cutprecond check --quiet $(SPECS) $(ARGS)

sweep: $(SPECS:configs/%.yaml=results/%/.done)

# A stamp marks a finished study: results.csv exists from its first row on.
results/%/.done: configs/%.yaml $(INPUTS) | $(VENV)/.base
	$(BIN)/cutprecond run --quiet --resume $<
	@touch $@

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/compare.py $(ARGS)

scaling direct surface jobs: $(VENV)/.base
	$(BIN)/python benchmarks/$@.py $(ARGS)

docs: $(VENV)/.base
	$(BIN)/cutprecond list --markdown > docs/options.md

clean:
	rm -rf $(VENV) $(SPECS:configs/%.yaml=results/%/.done)

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[surface]'
	$(BIN)/python -m compileall -q cutprecond
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(INSTALL) --editable '.[$*]'
	@touch $@
