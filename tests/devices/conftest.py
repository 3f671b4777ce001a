import sys

import pytest

import volkern
from tests.devices import stand_in as fake
from volkern.devices import cuda, open_device


@pytest.fixture
def _own_settings(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    open_device.cache_clear()
    yield
    open_device.cache_clear()


@pytest.fixture
def stand_in(_own_settings, monkeypatch):
    """An engine on the CUDA back end, with the stand-in for CuPy. It counts calls."""
    for name, module in fake.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    fake.CALLS.clear()
    fake.LAUNCHED.clear()
    return volkern.Engine("cuda")


@pytest.fixture(params=["stand-in", pytest.param("card", marks=pytest.mark.gpu)])
def gpu(request, _own_settings):
    """An engine on the CUDA back end: once with the stand-in, and once on a real card."""
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    if why := cuda.why_unavailable():
        pytest.skip(why)
    return volkern.Engine("cuda")
