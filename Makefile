# Each target first installs what is missing.

BIN := $(CURDIR)/.venv/bin
READY := .venv/ready
TESTS := .venv/ready-test
PYTHON_FILES := hpcipm tests benchmarks docs

# Open MPI refuses root without these, and containers run as root.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
# Containers set this, and each rank of each test would then parse the whole package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run setup test test-quick test-studies lint test-slurm bench paper docs

# With no count, mpirun starts one rank on each core.
run: $(READY)
	mpirun $(if $(RANKS),-n $(RANKS)) $(BIN)/python -m hpcipm nozzle.toml --overwrite
	@$(BIN)/hpcipm plot nozzle.h5

# Those who use .venv/ later may be unable to write bytecode to it.
setup: $(TESTS) $(READY)-lint
	@$(BIN)/python -m compileall -q -j 0 .venv/lib hpcipm

$(READY): setup.cfg .ci/setup
	@bash .ci/setup
	@touch $@

# The extras take longer to install than hpcipm does, so `make run` goes without them.
$(READY)-%: $(READY)
	@bash .ci/setup --extra $*
	@touch $@

test: $(TESTS)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 --dist loadfile -m 'not mpirun and not study'
	$(BIN)/pytest -m 'mpirun and not study'

test-studies: $(TESTS)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 -m 'study and not mpirun'
	$(BIN)/pytest -m 'study and mpirun'

test-quick: $(TESTS)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 --dist loadfile -m 'not mpirun and not slow and not study'

lint: $(TESTS) $(READY)-lint
	$(BIN)/ruff check $(PYTHON_FILES)
	$(BIN)/ruff format --check $(PYTHON_FILES)
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slurm: $(TESTS)
	@bash .ci/setup --apt slurmctld slurmd slurm-client munge libpmix-dev iproute2
	bash tests/parallel/slurm/run.sh

docs: $(READY)-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "The manual is in build/site/index.html"

bench: $(TESTS)
	$(BIN)/python -m benchmarks.speed $(OPTIONS)

paper: $(TESTS)
	$(BIN)/python -m benchmarks.paper $(OPTIONS)
