PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest
.DEFAULT_GOAL := train
.PHONY: setup train test lint test-integrations test-benchmarl test-rllib test-tianshou test-browser test-install test-python docs policy

# Torch goes first and alone, so that no other package picks a build of it.
$(VENV)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) torch==2.13.0
	$(BIN)/python $(INSTALL) --editable ".[dev]"
	touch $@

setup: $(VENV)/.ready

train: setup
	$(BIN)/python train.py $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test: lint
	$(PYTEST) --numprocesses auto --maxprocesses 4 --dist loadfile

test-integrations: setup
	$(BIN)/python $(INSTALL) --editable ".[examples,cluster]"
	$(PYTEST) -m integration $(addprefix tests/integrations/test_,examples.py libraries.py cluster.py)

# These libraries pin versions of their own, so each gets its own environment.
test-benchmarl test-rllib test-tianshou: test-%:
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python $(INSTALL) torch==2.13.0
	.venv-$*/bin/python -m pip install --quiet --editable . pytest -r tests/integrations/$*.txt
	$(if $(filter benchmarl,$*),.venv-$*/bin/python -m pip install --quiet --no-deps benchmarl==1.5.2)
	$(if $(filter benchmarl,$*),.venv-$*/bin/python -m pip install --quiet --no-deps id-marl-eval==0.0.4)
	.venv-$*/bin/python -m pytest -m integration tests/integrations/test_$*.py

# Needs Chromium.
test-browser: setup
	$(PYTEST) -m integration tests/integrations/test_browser.py

# Installs a wheel, and then the last commit, outside the checkout, and uses each read-only.
test-install: setup
	$(PYTEST) -m integration tests/integrations/test_install.py

# The environments and baselines under another Python, without torch: make test-python PYTHON=python3.13
test-python:
	$(PYTHON) -m venv --clear .venv-python
	.venv-python/bin/python $(INSTALL) charset-normalizer defusedxml gymnasium hypothesis matplotlib \
		msgspec numba openpyxl pettingzoo psutil pydantic pyproj pytest python-calamine tomli-w
	.venv-python/bin/python -m pytest tests/lora_env tests/agents/baselines

# Rebuilds the figures and tables of the docs from docs/results.
docs: setup
	$(BIN)/python docs/build.py

# Remakes the shipped policy of the live game.
policy: setup
	$(BIN)/python train.py --game live --seed 0 --hidden 64 --updates 30000 --out runs/policy
	cp runs/policy/policy.safetensors agents/policies/learned.safetensors
