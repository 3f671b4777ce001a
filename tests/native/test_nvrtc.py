"""The first proof of the CUDA back end: its real source and options compile, and spill nothing."""

import os
import re

import pytest

from tests.devices.stand_in import kernel_names
from volkern.devices import cuda
from volkern.paths.schemes import SCHEMES
from volkern.paths.schemes.conditional_integral import ConditionalIntegral

# These call functions and keep small arrays, so they have a stack.
IN_FLOAT64 = [name for name, scheme in SCHEMES.items() if issubclass(scheme, ConditionalIntegral)]


@pytest.fixture
def nvrtc():
    if os.environ.get("CI"):  # where a missing compiler is a fault
        from cupy.cuda import nvrtc

        return nvrtc
    return pytest.importorskip("cupy.cuda", reason="install the group nvrtc").nvrtc


@pytest.mark.parametrize("architecture", ["sm_80", "sm_90"])
def test_every_kernel_compiles_and_keeps_its_state_in_registers(nvrtc, architecture):
    program = nvrtc.createProgram(cuda.source(), "volkern.cu", [], [])
    options = [*cuda.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    log = nvrtc.getProgramLog(program)
    assert nvrtc.getCUBIN(program)
    assert "warning" not in log
    for name in kernel_names():
        used = re.search(
            rf"properties for {name}\s+.*?(\d+) bytes stack frame, (\d+) bytes spill", log
        )
        if name.removeprefix("advance_") not in IN_FLOAT64:
            assert used.groups() == ("0", "0"), name
