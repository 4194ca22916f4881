from tests.flows.fixtures import *  # noqa: F403
from tests.pipeline.market.conftest import *  # noqa: F403
