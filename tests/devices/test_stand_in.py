"""The stand-in is only worth what it rejects, and only if CuPy takes what it accepts."""

import inspect

import numpy as np
import pytest

from tests.devices import stand_in as fake
from volkern.devices import open_device
from volkern.devices.device import Launch


def test_it_rejects_what_a_gpu_would(stand_in):
    device = open_device("cuda")
    xp, first = device.xp, {"seed": 0, "path": 0, "stream": 0}
    good = {"out": xp.zeros((2, 256), "f4"), "paths": 256, "first": first}
    device.run(1, Launch("resampling_uniforms", good))
    wrong_arrays = xp.zeros((2, 256)), good["out"][..., ::2], np.zeros((2, 256), "f4")
    for bad in [{"out": array} for array in wrong_arrays] + [{"path": 256}]:
        with pytest.raises((TypeError, AttributeError)):
            device.run(1, Launch("resampling_uniforms", good | bad))
    for misuse in (
        lambda: np.asarray(good["out"]),
        lambda: np.ones(256) * good["out"],
        lambda: good["out"].sum(where=True),
    ):
        with pytest.raises(TypeError):
            misuse()


def test_it_counts_results_of_unknown_size_as_waits(stand_in):
    xp = open_device("cuda").xp
    values = xp.arange(8)
    xp.flatnonzero(values), values[values > 2], values[xp.arange(2)], values[2:]
    assert fake.CALLS["waits"] == 2


def test_it_rejects_spectra_that_are_not_hermitian(stand_in):
    device = open_device("cuda")
    spectra = device.fft.rfftn(device.xp.asarray(np.eye(8)[None, ::-1]), axes=(1, 2))
    device.fft.irfftn(spectra, (8, 8), axes=(1, 2))
    spectra[0, 4, 0] = 1j
    with pytest.raises(ValueError, match="Hermitian"):
        device.fft.irfftn(spectra, (8, 8), axes=(1, 2))


def test_it_offers_only_what_cupy_has():
    cupy = pytest.importorskip("cupy")
    assert all(hasattr(cupy, name) for name in vars(fake.modules()["cupy"]))
    for table, owner in (
        (fake.FUNCTIONS, cupy),
        (fake.METHODS, cupy.ndarray),
        (fake.FFT, cupy.fft),
    ):
        for name, keywords in table.items():
            function = getattr(owner, name)
            if keywords and not isinstance(function, cupy.ufunc):
                written = inspect.isfunction(function)  # Cython's show theirs in their docstrings
                signature = str(inspect.signature(function)) if written else function.__doc__
                assert all(f"{keyword}=" in signature for keyword in keywords), name
