PYTHON ?= python3
BIN := .venv/bin
NEWEST_PYTHON ?= python3.13
INTEROP := .venv-interop/bin

# The installs compile nothing, so let imports keep their bytecode: the tests start many processes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test pytest lint test-slow test-interop test-versions test-oldest test-newest bench tuning suite open-problem leaderboard generalisation detectors docs pictures notebooks dist

run: .venv/base.done  ## reproduce the paper
	$(BIN)/pmu-env reproduce --out results/reproduction

test: .venv/dev.done  ## lint, types, the site, and the tests that CI runs
	$(MAKE) -j3 lint docs pytest

pytest: .venv/dev.done
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict pmu_env baselines

test-slow: .venv/dev.done  ## the largest grids and full training budgets
	$(BIN)/pytest -q -n 2 -m slow

test-interop: .venv-interop/done  ## the recipes for other libraries
	$(INTEROP)/pytest -q tests/interop tests/envs/test_openspiel.py -m "" -k "recipe"

test-versions: test-oldest test-newest  ## the tests on other versions; torch then brings CUDA

test-oldest:  ## every dependency at the lowest version that pyproject.toml allows
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[A-Za-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > .venv-oldest/floors.txt
	.venv-oldest/bin/python -m pip install -q --no-compile -c .venv-oldest/floors.txt -e ".[test]"
	.venv-oldest/bin/pytest -q -n 2 --dist worksteal

test-newest:  ## the newest dependencies, on NEWEST_PYTHON
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/python -m pip install -q --no-compile -U --upgrade-strategy eager -e ".[test]"
	.venv-newest/bin/pytest -q -n 2 --dist worksteal

bench: .venv/bench.done  ## speed beside peers, and of whole commands; run nothing else meanwhile
	PYTHONPATH=tests $(BIN)/python tests/speed/pairs.py
	PYTHONPATH=tests $(BIN)/python tests/speed/processes.py
	$(BIN)/python tests/speed/campaigns.py
	$(BIN)/python tests/speed/continuous.py
	$(BIN)/python tests/speed/districts.py
	$(BIN)/python tests/speed/control_room.py
	PYTHONPATH=tests $(BIN)/python tests/speed/openspiel.py
	$(BIN)/python tests/speed/commands.py

BOARD := results/leaderboard
PPO := 'ppo(entropy=0.2, ppo_learning_rate=0.0005)'
sweep = $(BIN)/pmu-env benchmark --seeds 5 --no-references --out $(BOARD)/$(1) --steps $(2) \
  $(addprefix --task ,$(3)) $(addprefix --algorithm ,$(4))

RULES := pg self-play-ppo mmd rnad nfsp

# A search starts from the rule's defaults, but with an average where those score the last weights.
start = $(if $(filter pg self-play-ppo,$(1)),'$(1)(average_rate=0.06)',$(1))
TASKS_one-round := $(addprefix --task ,ieee14 ieee57 ieee14-loads ieee14-noise)
TASKS_campaigns := $(addprefix --task ,ieee14-campaign4 ieee118-campaign3)
TASKS_openspiel := --openspiel
SEARCHES := $(foreach rule,$(RULES),$(rule).one-round $(rule).campaigns $(rule).openspiel)

tuning: $(SEARCHES:%=docs/tuning/%.csv)  ## the searches that have no file yet

docs/tuning/%.csv: | .venv/dev.done
	$(BIN)/pmu-env suite --tune --search 8 --algorithm $(call start,$(basename $*)) \
	  $(TASKS_$(subst .,,$(suffix $*))) --out $(BOARD)/tuning/$* $(OPTIONS)
	mkdir -p $(@D) && cp $(BOARD)/tuning/$*/trials.csv $@

suite: .venv/dev.done  ## the published runs, and their two tables in docs/leaderboard.md
	$(BIN)/pmu-env suite $(addprefix --algorithm ,$(RULES)) --out $(BOARD)/suite
	$(BIN)/pmu-env suite $(addprefix --algorithm ,$(RULES)) --out $(BOARD)/openspiel --openspiel
	$(BIN)/python -m pmu_baselines.leaderboard --publish docs/leaderboard.md $(BOARD)/suite \
	  $(BOARD)/openspiel

open-problem: .venv/dev.done  ## that page's table of training with the exact model
	$(BIN)/python -m pmu_baselines.leaderboard.exact_training docs/leaderboard.md $(BOARD)/exact

leaderboard: generalisation  ## the other tables of that page
	$(call sweep,features,500000,districts,) --algorithm 'mmd(network="without-gaps")'
	$(call sweep,districts,2000000,districts districts-campaign3,graph-fit graph-plan)
	$(call sweep,entry,200000,ieee14 ieee14-zib ieee14-k2,lookup exp3 ppo psro-ppo) \
	  --algorithm 'ppo(entropy=0.05)' --algorithm $(PPO)
	$(call sweep,larger,2000000,ieee30 ieee57 ieee118 ieee300 ieee118-k3 polish2383,lookup)
	$(call sweep,loads,2000000,ieee14-loads ieee30-loads,regression)
	$(call sweep,noise,2000000,ieee14-noise ieee30-noise ieee118-noise,lookup halving mmd)
	$(call sweep,campaigns,2000000,ieee14-campaign3 ieee14-campaign4 ieee30-campaign4 \
	  ieee118-campaign3 ieee14-campaign6,lookup mmd)
	$(call sweep,continuous,2000000,ieee14-continuous ieee30-continuous ieee118-continuous,mixture)
	$(BIN)/python -m pmu_baselines.leaderboard docs/leaderboard.md $(addprefix $(BOARD)/,\
	  features districts entry larger loads noise campaigns continuous)

generalisation: .venv/dev.done  ## that page's table and picture of what generalises
	$(BIN)/python -m pmu_baselines.leaderboard.generalisation docs/leaderboard.md \
	  docs/images/generalisation.png

detectors: .venv/dev.done  ## the table in docs/detectors.md
	$(BIN)/python docs/measure_detectors.py

docs: .venv/dev.done  ## the site, in build/site; a warning is an error
	$(BIN)/sphinx-build -q -W --keep-going -E -d build/doctrees docs build/site

pictures: .venv/dev.done  ## the manual's pictures of the games and of the suite
	$(BIN)/python docs/draw.py

notebooks: .venv/dev.done  ## run the notebooks and save their outputs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

dist: .venv/dev.done  ## build the sdist and the wheel
	$(BIN)/python -m build

$(BIN)/python $(INTEROP)/python:
	$(PYTHON) -m venv $(dir $(@D))

.venv/base.done: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/dev.done: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -e ".[dev]"
	touch $@

.venv/bench.done: tests/speed/requirements.txt .venv/dev.done
	$(BIN)/python -m pip install -q -r $<
	touch $@

.venv-interop/done: tests/interop/requirements.txt pyproject.toml | $(INTEROP)/python
	$(INTEROP)/python -m pip install -q -e ".[dev]" -r $<
	# Apart, since it needs an older deepdiff than pandapower, which no recipe uses.
	$(INTEROP)/python -m pip install -q "tianshou>=2.1"
	touch $@
