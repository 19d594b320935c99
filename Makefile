PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

.PHONY: help demo test lint deb test-debian fixtures peers

help: ## List these targets.
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-11s %s\n", $$1, $$2 }' Makefile

demo: $(VENV)/has-demo ## Fit, alert and recover on a simulated serial line. ARGS=--stay adds the page.
	@PATH="$(BIN):$$PATH" edge-sim demo $(ARGS)

test: $(VENV)/has-dev ## Run the tests. ARGS goes to pytest.
	PATH="$(BIN):$$PATH" pytest -n 2 $(ARGS)

lint: $(VENV)/has-dev ## Check the style of all code, and the types of the source.
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# dpkg-buildpackage writes into the source and its parent folder, so it gets a copy.
deb: ## Build dist/edge-agent_VERSION_all.deb. It needs debhelper and dh-python.
	@command -v dh >/dev/null && command -v dh_python3 >/dev/null \
	|| { echo "This needs Debian's tools: sudo apt install debhelper dh-python" >&2; exit 1; }
	@version=$$(dpkg-parsechangelog -S Version) && grep -qx "__version__ = \"$$version\"" edge_agent/__init__.py \
	|| { echo "The version in debian/changelog is not that in edge_agent/__init__.py." >&2; exit 1; }
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && mkdir -p "$$scratch/source" dist \
	&& tar -c --exclude=__pycache__ debian docs edge_agent systemd README.md | tar -x -C "$$scratch/source" \
	&& (cd "$$scratch/source" && PATH=/usr/bin:/bin dpkg-buildpackage --build=all --no-sign --ignore-builtin-builddeps) \
	&& cp "$$scratch"/edge-agent_*_all.deb dist/

test-debian: $(VENV)/has-dev ## Boot Debian 12 under QEMU, and try the package under systemd.
	bash tests/debian/make-image
	EDGE_TESTS_DEBIAN_IMAGE="$(abspath .cache/debian)" "$(BIN)/pytest" -x tests/debian $(ARGS)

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
