from tests.flows.fixtures import *  # noqa: F403
