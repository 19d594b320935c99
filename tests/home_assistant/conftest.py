"""These tests need the Home Assistant that `.ci/stage home-assistant` installs and names."""

import os

from tests.support.gateway_fixtures import *  # noqa: F403

collect_ignore_glob = [] if os.environ.get("EDGE_TESTS_HOME_ASSISTANT_PYTHON") else ["test_*.py"]
