BIN := .venv/bin
# Every MPI launch has a time limit. Open MPI also needs leave to run as root and to share cores.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe
# macOS has no timeout command. mpirun's own limit may end a job with the status 0, so it comes second.
LIMIT := $(if $(shell command -v timeout),timeout --foreground ,env MPIEXEC_TIMEOUT=)
MPIRUN = $(LIMIT)$(1) $(BIN)/mpirun -n 2

.PHONY: run setup quick test stacks lint demos paper bench container installs lowest hosts fuzz paraview slow

run: setup  ## Run the demo on two ranks
	$(call MPIRUN,900) $(BIN)/femaxwell run demos/cavity.toml -o results/cavity --overwrite

setup: .venv/ready  ## Install everything into .venv

.venv/ready: pyproject.toml scripts/setup.sh
	PYTHON="$(PYTHON)" STACK="$(STACK)" scripts/setup.sh

# From each floor, the tests that say most in a few seconds.
QUICK := case/test_case.py case/test_formula.py mesh/test_spellings.py mesh/test_mesh_dialects.py \
	solvers/test_solver.py statistics schemes/test_operator.py noise/test_noise.py equation stepping \
	monitors/test_spectra.py checks/test_run_checks.py storage/test_released_files.py \
	analyses/spectrum/test_command.py analyses/studies/test_random_studies.py report

quick: setup  ## Run a sample of the tests, in about a minute
	$(BIN)/python -m pytest -n 2 --dist worksteal $(addprefix tests/,$(QUICK))

test: setup  ## Run the tests
	$(BIN)/python -m pytest -n 2 --dist worksteal

stacks:  ## Run the tests on conda-forge's DOLFINx 0.9, 0.10 and 0.11, and on the wheel
	scripts/stacks.sh $(STACK)

lint: setup  ## Check style, types and the floors of the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

demos: setup  ## Run every demo at full size, into results/
	for demo in demos/*.py; do echo "== $$demo"; \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(call MPIRUN,900) $(BIN)/python $$demo || exit; \
	done
	@echo "The pictures are in results/."

paper: setup  ## Reproduce every result of the paper, into results/paper and docs/method/
	$(call MPIRUN,1800) $(BIN)/python demos/paper/reproduce.py

bench: setup  ## Measure speed and memory beside the peers, into docs/reference/performance.md
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(LIMIT)3600 $(BIN)/python benchmarks/run.py

container:  ## Build the image, run the demo and the tests inside it
	scripts/container.sh

installs: setup  ## Install from a wheel and from git into new environments, and run both
	scripts/installs.sh

lowest: setup  ## Install the lowest version of every dependency, and run cases and tests on them
	scripts/lowest.sh

hosts: setup  ## Split a mesh between two hosts made of namespaces, kill a rank, and resume
	scripts/hosts.sh

fuzz: setup  ## Fuzz the formula parser, the case reader and our own mesh readers, ten minutes each
	scripts/fuzz.sh

paraview: setup  ## Open each kind of run with ParaView's own pvpython
	scripts/paraview.sh

slow: setup  ## Run the long tests: error bars over 100 seeds, many kills, full sizes, three ranks
	$(BIN)/python -m pytest -s -m slow
