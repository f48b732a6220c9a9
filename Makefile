ifeq ($(OS),Windows_NT)
PYTHON ?= python
SCRIPTS := Scripts
else
PYTHON ?= python3
SCRIPTS := bin
endif
VENV ?= .venv
PINS ?= constraints.txt
BIN := $(VENV)/$(SCRIPTS)
INSTALLED := $(VENV)/.installed

# Makes the virtual environment $(1) if need be. pip would refuse an old Python less clearly.
IS_NEW_ENOUGH := -c "import sys; sys.exit(sys.version_info < (3, 11))"
define environment
	@test -x $(1)/$(SCRIPTS)/python || $(PYTHON) $(IS_NEW_ENOUGH) || { \
		echo "$(PYTHON) is not Python 3.11 or later. Name one that is: make PYTHON=python3.11" >&2; \
		exit 1; }
	test -x $(1)/$(SCRIPTS)/python || $(PYTHON) -m venv $(1)
	@$(1)/$(SCRIPTS)/python $(IS_NEW_ENOUGH) || { \
		echo "$(1) was made with $$($(1)/$(SCRIPTS)/python -V 2>&1), but 3.11 or later is needed." \
			"Delete that folder, and name a newer Python: make PYTHON=python3.11" >&2; \
		exit 1; }
	$(1)/$(SCRIPTS)/python -m pip install --quiet "pip>=25.1"
endef

.PHONY: demo docs test test-slow test-jax test-lowest lint tutorial

demo: $(INSTALLED)
	$(BIN)/flowsched train switching

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal -m slow

test-jax: .venv-sbx/.installed
	.venv-sbx/$(SCRIPTS)/python -c "import jax, sbx"  # or else the tests would skip themselves
	.venv-sbx/$(SCRIPTS)/python -m pytest tests/policies/test_jax.py

test-lowest:
	$(MAKE) test VENV=.venv-lowest PINS=.ci/lowest.txt

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/check-installed-layout $(BIN)

docs: $(INSTALLED)
	$(BIN)/python -m pip install --quiet -c constraints.txt --group docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

tutorial: $(INSTALLED)
	$(BIN)/python -m pip install --quiet -c constraints.txt --group notebook
	$(BIN)/jupyter notebook docs/tutorial.ipynb

$(INSTALLED): pyproject.toml $(PINS)
	$(call environment,$(VENV))
	$(BIN)/python -m pip install --quiet -c $(PINS) -e . --group test --group lint
	touch $@

# Examples whose libraries are heavy, or pin what we depend on, get an environment each.
.PHONY: example-fsrl example-minari example-morl
.PHONY: example-rl-zoo example-rllib example-sbx example-torchrl
.PRECIOUS: .venv-%/.installed

SEED ?= 0

# FSRL pins a wandb that NumPy 2 cannot import, so its group lists what it really needs.
example-fsrl: .venv-fsrl/.installed
	.venv-fsrl/$(SCRIPTS)/python -m pip install --quiet --no-deps fast-safe-rl==0.1.0
	WANDB_MODE=disabled .venv-fsrl/$(SCRIPTS)/python examples/fsrl_ppo_lagrangian.py $(SEED)

example-minari: .venv-minari/.installed
	.venv-minari/$(SCRIPTS)/python examples/minari_dataset.py

example-morl: .venv-morl/.installed
	WANDB_MODE=disabled .venv-morl/$(SCRIPTS)/python examples/morl_envelope.py $(SEED)

ALGO ?= ppo
example-rl-zoo: .venv-rl-zoo/.installed
	.venv-rl-zoo/$(SCRIPTS)/python -m rl_zoo3.train --algo $(ALGO) --env FlowSched-Switching-v0 \
		--gym-packages gym_flowsched --conf-file examples/rl_zoo_$(ALGO).yml \
		--log-folder runs/rl-zoo --seed $(SEED) --eval-freq -1 --verbose 0
	.venv-rl-zoo/$(SCRIPTS)/flowsched compare switching -p pi-star \
		-p "$$(ls -dt runs/rl-zoo/$(ALGO)/FlowSched-Switching-v0_* | head -n 1)"

# Ray stays on this machine: it takes the loopback address, and reports no usage. Even then it would
# ask the clouds' metadata addresses where it runs, unless its home folder describes a cluster.
RAY_HOME := $(CURDIR)/runs/rllib
example-rllib: .venv-rllib/.installed
	mkdir -p "$(RAY_HOME)" && echo "{}" > "$(RAY_HOME)/ray_bootstrap_config.yaml"
	HOME="$(RAY_HOME)" USERPROFILE="$(RAY_HOME)" RAY_USAGE_STATS_ENABLED=0 \
		RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 .venv-rllib/$(SCRIPTS)/python examples/rllib_ppo.py

example-sbx: .venv-sbx/.installed
	.venv-sbx/$(SCRIPTS)/python examples/sbx_ppo.py

example-torchrl: .venv-torchrl/.installed
	.venv-torchrl/$(SCRIPTS)/python examples/torchrl_ppo.py

.venv-%/.installed: pyproject.toml constraints.txt
	$(call environment,.venv-$*)
	.venv-$*/$(SCRIPTS)/python -m pip install --quiet --no-compile -c constraints.txt -e . --group $*
	touch $@

.PHONY: benchmark
benchmark: $(INSTALLED) .venv-environment-peers/.installed
	.venv-environment-peers/$(SCRIPTS)/python benchmarks/environments.py
	$(BIN)/python benchmarks/training.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/intervals.py

.PHONY: benchmark-solver
benchmark-solver: $(INSTALLED) .venv-solver-peers/.installed
	.venv-solver-peers/$(SCRIPTS)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/solver_growth.py
	$(BIN)/python benchmarks/stays.py
