PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: help demo test lint peers

help: ## List these targets.
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-6s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/has-demo ## Calibrate, deploy, alert and relearn, on a simulated serial line.
	@PATH="$(BIN):$$PATH" edge-sim demo

test: $(VENV)/has-dev ## Run the tests. ARGS goes to pytest.
	PATH="$(BIN):$$PATH" pytest -n 2 $(ARGS)

lint: $(VENV)/has-dev ## Check the style of all code, and the types of the source.
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

peers: ## Measure against other libraries, in an environment of their own.
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet torch==2.13.0
	.venv-peers/bin/pip install --quiet -r benchmarks/peers/requirements.txt -e .
	.venv-peers/bin/python -m benchmarks.peers $(ARGS)

$(VENV)/has-%: pyproject.toml
	test -x "$(BIN)/pip" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/pip" install --quiet -e ".[$*]"
	touch "$@"
