"""Compiles CUDA source as CuPy would, on a machine that need have no GPU."""

import re
from typing import NamedTuple

from volkern.devices import cuda

_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Usage(NamedTuple):
    """What one kernel takes, in bytes but for the registers."""

    stack: int
    spilled: int
    registers: int
    shared: int


def compiled(source, architecture):
    """The binary, and each kernel's usage. A warning is an error."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source, "volkern.cu", [], [])
    options = [*cuda.OPTIONS, *_ADDED_BY_CUPY, f"-arch={architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    log = nvrtc.getProgramLog(program)
    assert "warning" not in log, log
    pattern = (
        r"properties for (\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores.*\n"
        r".*Used (\d+) registers(?:.*?(\d+) bytes smem)?"
    )
    rows = re.findall(pattern, log)
    return nvrtc.getCUBIN(program), {name: Usage(*(int(n or 0) for n in ns)) for name, *ns in rows}
