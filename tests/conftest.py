import pytest
from hypothesis import settings

from tests import servers

pytest.register_assert_rewrite("tests.builders")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The URL of a real `volkern serve` on loopback."""
    with servers.process(tmp_path_factory.mktemp("server")) as (url, _):
        yield url
