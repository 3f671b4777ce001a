"""What can be known of the CUDA back end with no GPU. It needs the dependency group nvrtc."""

import re
import struct
import sys
from unittest import mock

import volkern
from benchmarks.speed.races import ASIAN, BASE, american, forget, on_paths
from benchmarks.tables import table
from tests.devices import stand_in
from volkern.devices import cuda, open_device
from volkern.devices.device import TEAM

_SCHEMES = {"ou_below_one": "Ou<true>", "ou": "Ou<false>", "qe": "Qe", "euler": "Euler"}
# One step with plain draws and no jumps, so that the compiler drops every other branch.
_ONE_STEP = """extern "C" __global__ void one_step_{}(float* tile, const float* rows,
    const float* table, const float* starts, u64 seed, u64 first, u32 stream) {{
  const float law[6] = {{}};
  advance<{}, 1>(threadIdx.x, 256, tile, 3, 1, rows, 1, 1, table, law, nullptr, 0, starts, 1, 0,
                 seed, first, stream);
}}"""
_REGISTERS, _THREADS = 65_536, 2048  # of one multiprocessor


def _instructions(cubin: bytes) -> dict[str, int]:
    """By the sizes of the ELF sections. An instruction takes 16 bytes."""
    [start], (size, count, names) = (
        struct.unpack_from("Q", cubin, 40),
        struct.unpack_from("3H", cubin, 58),
    )
    sections = [struct.unpack_from("I20xQQ", cubin, start + i * size) for i in range(count)]
    texts = cubin[sections[names][1] :]
    return {texts[at:].split(b"\0", 1)[0].decode(): length // 16 for at, _, length in sections}


def kernels() -> str:
    from cupy.cuda import nvrtc

    probes = "\n".join(_ONE_STEP.format(*pair) for pair in _SCHEMES.items())
    program = nvrtc.createProgram(cuda.source() + probes, "volkern.cu", [], [])
    nvrtc.compileProgram(program, [*cuda.OPTIONS, "-ftz=true", "-arch=sm_90", "--ptxas-options=-v"])
    log, sizes, rows = nvrtc.getProgramLog(program), _instructions(nvrtc.getCUBIN(program)), []
    for name in _SCHEMES:
        pattern = rf"properties for advance_{name}\s.*?(\d+) bytes spill stores.*?Used (\d+) reg"
        spills, registers = map(int, re.findall(pattern, log, re.DOTALL)[0])
        threads = min(_REGISTERS // ((registers + -registers % 8) * TEAM) * TEAM, _THREADS)
        step = sizes[f".text.one_step_{name}"]
        rows.append((f"`{name}`", registers, spills, f"{threads / _THREADS:.0%}", step))
    header = "kernel, for sm_90", "registers", "bytes spilled", "occupancy"
    return table((*header, "instructions a path-step, at most"), rows)


def calls() -> str:
    put, kinds = american("put", 100, 1), ("launches", "array calls", "uploads", "downloads")
    squares = {"type": "monte_carlo", "basis": "polynomial", "paths": 100_000, "steps": 50}
    requests = {
        "52-step Asian, a million paths": on_paths(10**6),
        "that Asian to the default tolerance": ASIAN,
        "American put with delta and gamma": BASE | {"contract": put, "greeks": ["delta", "gamma"]},
        "least squares on 50 dates": BASE | {"contract": put, "method": squares},
    }
    rows = []
    with mock.patch.dict(sys.modules, stand_in.modules()):
        engine = volkern.Engine("cuda")
        for name, request in requests.items():
            forget()
            stand_in.CALLS.clear()
            engine.price(request)
            rows.append((name, *(stand_in.CALLS[kind] for kind in kinds)))
    open_device.cache_clear()
    return table(("request", *kinds), rows)
