import re

import pytest
from hypothesis import settings

from tests import servers

pytest.register_assert_rewrite("tests.builders")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """Several processes by default, but only where pytest-xdist is installed."""
    if config.pluginmanager.hasplugin("xdist") and config.option.numprocesses is None:
        worker = hasattr(config, "workerinput")
        config.option.numprocesses, config.option.maxprocesses = 0 if worker else "auto", 8
    return (yield)


def pytest_ignore_collect(collection_path, config):
    """`pytest -m gpu` opens only the files that have such tests, so that it needs few packages."""
    if config.option.markexpr == "gpu" and collection_path.name.startswith("test_"):
        return not re.search(r"\bgpu\b", collection_path.read_text(encoding="utf-8")) or None
    return None


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The URL of a real `volkern serve` on loopback."""
    with servers.process(tmp_path_factory.mktemp("server")) as (url, _):
        yield url
