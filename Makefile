PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: help demo test lint fixtures peers

help: ## List these targets.
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-8s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/has-demo ## Fit, alert and recover on a simulated serial line. ARGS=--stay adds the page.
	@PATH="$(BIN):$$PATH" edge-sim demo $(ARGS)

test: $(VENV)/has-dev ## Run the tests. ARGS goes to pytest.
	PATH="$(BIN):$$PATH" pytest -n 2 $(ARGS)

lint: $(VENV)/has-dev ## Check the style of all code, and the types of the source.
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

fixtures: $(VENV)/has-dev ## Write the current format's fixtures anew. Only until it is released.
	version=$$("$(BIN)/python" -c 'from edge_agent.formats.migrations import BUNDLE; print(BUNDLE.version)') \
	&& rm -rf "tests/fixtures/v$$version" \
	&& "$(BIN)/python" -m tests.support.released "tests/fixtures/v$$version" --plain

peers: ## Measure against other libraries, in an environment of their own.
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet torch==2.13.0
	.venv-peers/bin/pip install --quiet -r benchmarks/peers/requirements.txt -e .
	.venv-peers/bin/python -m benchmarks.peers $(ARGS)

$(VENV)/has-%: pyproject.toml
	test -x "$(BIN)/pip" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/pip" install --quiet -e ".[$*]"
	touch "$@"
