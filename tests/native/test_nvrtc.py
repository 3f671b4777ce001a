"""The first proof of the CUDA back end: its real source and options compile, and spill nothing."""

import os

import pytest

from tests.devices.nvrtc import compiled
from volkern.devices import cuda, native
from volkern.paths.schemes import SCHEMES
from volkern.paths.schemes.conditional_integral import ConditionalIntegral

# These call functions and keep small arrays, so they have a stack.
IN_FLOAT64 = [name for name, scheme in SCHEMES.items() if issubclass(scheme, ConditionalIntegral)]


@pytest.fixture(autouse=True)
def _compiler():
    if not os.environ.get("CI"):  # where a missing compiler is a fault
        pytest.importorskip("cupy.cuda", reason="install the group nvrtc")


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_every_kernel_compiles_and_keeps_its_state_in_registers(architecture):
    _, usages = compiled(cuda.source(), architecture)
    for name in native.kernels():
        if name.removeprefix("advance_") not in IN_FLOAT64:
            assert (usages[name].stack, usages[name].spilled) == (0, 0), name


def test_a_module_holds_only_the_kernel_that_is_needed():
    assert list(compiled(cuda.source("payoffs"), "sm_90")[1]) == ["payoffs"]
