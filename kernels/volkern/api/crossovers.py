"""The amount of work from which `auto` gives each kind of computation to the GPU, and the file in
which `volkern bench` saves what it measured."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path

from volkern.devices.device import Device, Workload
from volkern_schema import BackendError

_FORMAT = 2
_UNMEASURED = {
    # A chunk on a GPU costs about a millisecond of launching and waiting, and a price takes a few.
    Workload.PATHS: 2e7,
    # One multiprocessor runs an induction about as fast as one core, so it takes several at once.
    Workload.GRID: 8e7,
    # Every date costs several launches.
    Workload.REGRESSION: 1e8,
}
"""The crossovers before any bench, as work for each thread of the CPU, in the units of `Cost`. They
are estimates, not measurements."""


def bench_file() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "volkern/bench.json"


def saved_form(crossovers: Mapping[Workload, float], device: Device, threads: int) -> bytes:
    """The contents of the bench file, for crossovers that were measured against that many
    threads."""
    works = {workload.value: work / threads for workload, work in crossovers.items()}
    saved = {"format": _FORMAT, "hardware": device.hardware, "gpu_from_work_a_thread": works}
    return json.dumps(saved).encode()


def crossovers(backend: str, device: Device, threads: int) -> dict[Workload, float]:
    """The work below which each workload stays on the CPU, under the back end that was asked for.
    Only `auto` keeps work from its GPU."""
    if backend != "auto" or not device.concurrent:
        return {}
    works = {workload: threads * work for workload, work in _UNMEASURED.items()}
    if bench_file().exists():
        try:
            works |= _read(bench_file().read_bytes(), device, threads)
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise BackendError(
                f"{bench_file()} cannot be read. Run `volkern bench` again."
            ) from None
    return works | {Workload.FORMULA: math.inf}


def _read(text: bytes, device: Device, threads: int) -> dict[Workload, float]:
    saved = json.loads(text)
    if saved.get("format", 1) == 1:  # one figure for every method
        work = float(saved["gpu_from_work"])  # it counted a path-step as four times the work
        return dict.fromkeys(_UNMEASURED, work) | {Workload.PATHS: work / 4}
    if saved["hardware"] != device.hardware:
        return {}
    works = saved["gpu_from_work_a_thread"]
    return {Workload(name): threads * float(work) for name, work in works.items()}
