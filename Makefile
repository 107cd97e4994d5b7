PYTHON ?= python3
BIN := .venv/bin
INTEROP := .venv-interop/bin

.PHONY: run test test-slow test-interop bench leaderboard notebooks dist

run: .venv/base.done  ## reproduce the paper
	$(BIN)/pmu-env reproduce --out results/reproduction

test: .venv/dev.done  ## lint, types, and the tests that CI runs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict pmu_env baselines
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/dev.done  ## the largest grids and full training budgets
	$(BIN)/pytest -q -n 2 -m slow

test-interop: .venv-interop/done  ## the recipes for other libraries
	$(INTEROP)/pytest -q tests/interop tests/envs/test_openspiel.py -k "recipe"

bench: .venv/bench.done  ## speed beside peers, and of whole commands; run nothing else meanwhile
	PYTHONPATH=tests $(BIN)/python tests/speed/pairs.py
	$(BIN)/python tests/speed/campaigns.py
	$(BIN)/python tests/speed/commands.py

leaderboard: .venv/dev.done  ## the sweep of docs/leaderboard.md
	$(BIN)/pmu-env benchmark --seeds 5 --steps 200000 --out results/leaderboard \
	  $(addprefix --task ,ieee14-v0 ieee14-zib-v0 ieee118-v0 ieee14-k2-v0 ieee14-loads-v0 ieee30-loads-v0) \
	  $(addprefix --algorithm ,exp3 ppo a2c dqn psro-ppo psro-a2c psro-dqn)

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
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@

.venv/bench.done: tests/speed/requirements.txt .venv/dev.done
	$(BIN)/python -m pip install -q -r $<
	touch $@

.venv-interop/done: tests/interop/requirements.txt pyproject.toml | $(INTEROP)/python
	$(INTEROP)/python -m pip install -q -e ".[dev]" -r $<
	touch $@
