# Each target first installs what is missing.

BIN := $(CURDIR)/.venv/bin
READY := .venv/ready
PYTHON_FILES := hpcipm tests benchmarks docs

# Open MPI refuses root without these, and containers run as root.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: run setup test test-quick test-studies lint test-slurm bench paper docs

# With no count, mpirun starts one rank on each core.
run: $(READY)
	mpirun $(if $(RANKS),-n $(RANKS)) $(BIN)/python -m hpcipm nozzle.toml --overwrite
	@$(BIN)/hpcipm plot nozzle.h5

setup: $(READY)

$(READY): setup.cfg .ci/setup
	@bash .ci/setup
	@touch $@

test: $(READY)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 --dist loadfile -m 'not mpirun and not study'
	$(BIN)/pytest -m 'mpirun and not study'

test-studies: $(READY)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 -m 'study and not mpirun'
	$(BIN)/pytest -m 'study and mpirun'

test-quick: $(READY)
	@bash .ci/setup --apt gmsh
	$(BIN)/pytest -n 2 --dist loadfile -m 'not mpirun and not slow and not study'

lint: $(READY)
	$(BIN)/ruff check $(PYTHON_FILES)
	$(BIN)/ruff format --check $(PYTHON_FILES)
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slurm: $(READY)
	@bash .ci/setup --apt slurmctld slurmd slurm-client munge libpmix-dev iproute2
	bash tests/parallel/slurm/run.sh

docs: $(READY)
	@bash .ci/setup --extra docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "The manual is in build/site/index.html"

bench: $(READY)
	$(BIN)/python -m benchmarks.speed $(OPTIONS)

paper: $(READY)
	$(BIN)/python -m benchmarks.paper $(OPTIONS)
