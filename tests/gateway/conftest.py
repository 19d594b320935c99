from tests.support.gateway_fixtures import *  # noqa: F403
