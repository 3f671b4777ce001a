"""Where arrays and kernels live."""

import functools
from collections.abc import Callable

from volkern.devices import cpu, cuda
from volkern.devices.device import Device
from volkern_schema import BackendError

_OPENERS: dict[str, Callable[[], Device]] = {
    "auto": lambda: cpu.Cpu() if cuda.why_unavailable() else cuda.Cuda(),
    "cuda": cuda.Cuda,
    "cpu": cpu.Cpu,
    **{f"cpu-{name}": functools.partial(cpu.Cpu, name) for name in cpu.INSTRUCTION_SETS},
}


@functools.cache
def open_device(backend: str) -> Device:
    """The back end of that name. Only `auto` ever chooses another for you."""
    if backend not in _OPENERS:
        raise BackendError(f"There is no back end {backend!r}. Use one of: {', '.join(_OPENERS)}.")
    return _OPENERS[backend]()
