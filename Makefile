# Every target sets up what it needs in $(VENV). Pass options to `run` and `check` as ARGS="--levels 0..3".
PYTHON ?= python3
VENV ?= .venv
SPEC ?= configs/gross_reusken_2d.yaml
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# `test-mpi-conda` and `test-lowest` have environments of their own. CONDA may also be mamba or conda.
CONDA ?= micromamba
CONDA_ENV := $(abspath $(VENV)-conda)
LOWEST := $(VENV)-lowest

# Debian's PETSc, and the settings of Open MPI 4 and 5 for root, for loopback, and for more ranks than cores.
PETSC_DIR ?= /usr/lib/petscdir/petsc-real
ON_THIS_MACHINE := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_btl=self,vader \
	OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_rmaps_base_oversubscribe=1 \
	PRTE_MCA_prte_if_include=lo PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

SPECS := $(wildcard configs/*.yaml)
INPUTS := $(shell find cutprecond -name '*.py') $(wildcard configs/*/*)

.PHONY: run test test-mpi test-mpi-conda test-lowest lint check check-all sweep docs clean
.PHONY: bench scaling direct surface jobs kernels multigrid ranks

run: $(VENV)/.base
	$(BIN)/cutprecond run $(SPEC) $(ARGS)

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --ignore tests/mpi $(ARGS)

test-mpi: $(VENV)/.dev $(VENV)/.mpi
	$(ON_THIS_MACHINE) $(BIN)/pytest tests/mpi $(ARGS)

test-mpi-conda: $(CONDA_ENV)/.ready
	PATH="$(CONDA_ENV)/bin:$$PATH" $(ON_THIS_MACHINE) $(CONDA_ENV)/bin/pytest tests/mpi $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: $(VENV)/.base
	$(BIN)/cutprecond check --quiet $(SPECS) $(ARGS)

check-all: $(VENV)/.base
	$(BIN)/cutprecond check --quiet --all $(SPECS) $(ARGS)

sweep: $(SPECS:configs/%.yaml=results/%/.done)

# A stamp marks a finished study: results.csv exists from its first row on.
results/%/.done: configs/%.yaml $(INPUTS) | $(VENV)/.base
	$(BIN)/cutprecond run --quiet --resume $<
	@touch $@

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/compare.py $(ARGS)

scaling direct surface jobs kernels multigrid: $(VENV)/.base
	$(BIN)/python benchmarks/$@.py $(ARGS)

ranks: $(VENV)/.mpi
	$(ON_THIS_MACHINE) $(BIN)/python benchmarks/ranks.py $(ARGS)

docs: $(VENV)/.base
	$(BIN)/cutprecond list --markdown > docs/options.md

clean:
	rm -rf $(VENV) $(CONDA_ENV) $(LOWEST) $(SPECS:configs/%.yaml=results/%/.done)

$(VENV)/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[surface]'
	$(BIN)/python -m compileall -q cutprecond
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.base
	$(INSTALL) --editable '.[$*]'
	@touch $@

# petsc4py must match PETSc's version. It only passes calls on, so it is built without optimisation, which is quicker.
$(VENV)/.mpi: $(VENV)/.base
	test -d $(PETSC_DIR) || (apt-get update -qq && apt-get install -y -qq --no-install-recommends libpetsc-real-dev >/dev/null)
	$(INSTALL) mpi4py 'cython<3' 'setuptools<70' wheel
	CFLAGS="-O0 -g0" $(INSTALL) --no-build-isolation --no-deps \
		"petsc4py==$$(awk '/define PETSC_VERSION_(MAJOR|MINOR) /{printf "%s.", $$3}' $(PETSC_DIR)/include/petscversion.h)*"
	@touch $@

# The newest PETSc of conda-forge, with real scalars and Open MPI. All else comes from pip, as in $(VENV).
$(CONDA_ENV)/.ready: pyproject.toml constraints.txt
	rm -rf $(CONDA_ENV)
	$(CONDA) create --quiet --yes --prefix $(CONDA_ENV) --override-channels --channel conda-forge \
		python=3.11 pip openmpi mpi4py petsc4py 'petsc=*=real_*'
	$(CONDA_ENV)/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[surface]' pytest hypothesis
	@touch $@
