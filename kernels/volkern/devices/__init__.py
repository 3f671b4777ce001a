"""Where arrays and kernels live."""

import copy
import functools
import os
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
def open_device(backend: str, tile_floats: int | None = None) -> Device:
    """The back end of that name. Only `auto` ever chooses another for you."""
    if tile_floats:
        device = open_device(backend)
        if tile_floats != device.tile_floats:
            device = copy.copy(device)
            device.tile_floats = tile_floats
        return device
    if backend not in _OPENERS:
        raise BackendError(f"There is no back end {backend!r}. Use one of: {', '.join(_OPENERS)}.")
    return _OPENERS[backend]()


def _forget_gpu() -> None:
    if cuda.is_inherited():
        open_device.cache_clear()


os.register_at_fork(after_in_child=_forget_gpu)
