"""What can be known of the CUDA back end with no GPU. It needs the dependency group nvrtc."""

import struct
import sys
from unittest import mock

import volkern
from benchmarks.speed.races import ASIAN, BASE, american, chain_of_48, forget, on_paths
from benchmarks.tables import table
from tests.devices import stand_in
from tests.devices.nvrtc import compiled
from volkern.devices import cuda, native, open_device
from volkern.devices.device import TEAM

_SCHEMES = {"ou_below_one": "Ou<true>", "ou": "Ou<false>", "qe": "Qe", "euler": "Euler"}
# One step with plain draws and no jumps, so that the compiler drops every other branch.
_ONE_STEP = """extern "C" __global__ void one_step_{}(Advance all) {{
  Advance given{{}};
  given.growth = all.growth, given.variance = all.variance, given.start_variance = all.variance;
  given.rows = all.rows, given.table = all.table, given.first = all.first;
  given.columns = kTeam, given.steps = given.parts = 1;
  advance<{}, 1>(given, threadIdx.x);
}}"""
_REGISTERS, _SHARED_BYTES, _THREADS = 65_536, 228 * 1024, 2048  # of one multiprocessor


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
    probes = "\n".join(_ONE_STEP.format(*pair) for pair in _SCHEMES.items())
    binary, usages = compiled(cuda.source() + probes, "sm_90")
    sizes, rows = _instructions(binary), []
    teams = [line[2] for line in native.KERNEL_LINE.finditer(cuda.source()) if line[1] == "TEAM"]
    for name in [*(f"advance_{scheme}" for scheme in _SCHEMES), "bridge_walks", *teams]:
        _, spilled, registers, shared = usages[name]
        blocks = min(
            _REGISTERS // ((registers + -registers % 8) * TEAM),
            _SHARED_BYTES // (shared + 1024),
            _THREADS // TEAM,
        )
        step = sizes.get(f".text.one_step_{name.removeprefix('advance_')}", "")
        rows.append((f"`{name}`", registers, spilled, f"{blocks * TEAM / _THREADS:.0%}", step))
    header = "kernel, for sm_90", "registers", "bytes spilled", "occupancy"
    return table((*header, "instructions a path-step, at most"), rows)


def calls() -> str:
    put, kinds = american("put", 100, 1), ("launches", "array calls", "uploads", "waits")
    squares = {"type": "monte_carlo", "basis": "polynomial", "paths": 100_000, "steps": 50}
    reports = {"greeks": ["delta", "gamma"], "boundary": True}
    books = {
        "52-step Asian, a million paths": [on_paths(10**6)],
        "that Asian to the default tolerance": [ASIAN],
        "American put with delta, gamma and the boundary": [BASE | {"contract": put} | reports],
        "the 48 Americans": chain_of_48(),
        "least squares, 100,000 paths and 50 dates": [BASE | {"contract": put, "method": squares}],
    }
    rows = []
    with mock.patch.dict(sys.modules, stand_in.modules()):
        engine = volkern.Engine("cuda")
        for name, requests in books.items():
            forget()
            stand_in.CALLS.clear()
            engine.price_batch(requests)
            rows.append((name, *(stand_in.CALLS[kind] for kind in kinds)))
    open_device.cache_clear()
    return table(("request", *kinds), rows)
