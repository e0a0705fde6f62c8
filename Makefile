PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PACKAGES := adapters conf engine models plugins

.PHONY: demo cluster-demo test lint peers

demo: $(VENV)/.running
	$(BIN)/wardbeat demo --seconds 60

# It needs PostgreSQL's programs: apt-get install postgresql
cluster-demo: $(VENV)/.testing
	$(BIN)/python examples/cluster_demo.py

test: $(VENV)/.testing peers
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

# mypy needs PyTorch to check the training scripts. It cannot follow the package-dir mapping in
# pyproject.toml, so it reads the folders through links.
lint: $(VENV)/.training
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typecheck/wardbeat
	for folder in $(PACKAGES); do ln -sfn ../../../$$folder build/typecheck/wardbeat/$$folder; done
	MYPYPATH=build/typecheck $(BIN)/mypy -p wardbeat
	PYTHONPATH=build/typecheck $(BIN)/lint-imports --no-cache

# The independent FHIR server and validators. Without Node, the tests that need them skip.
peers:
	@if command -v npm >/dev/null && [ ! -d tests/peers/node_modules ]; then \
		cd tests/peers && npm install --ignore-scripts --no-package-lock --no-audit --no-fund; fi

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.running: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.testing: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test]"
	touch $@ $(VENV)/.running

$(VENV)/.training: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet -c constraints.txt -e ".[test,train]"
	touch $@ $(VENV)/.testing $(VENV)/.running
