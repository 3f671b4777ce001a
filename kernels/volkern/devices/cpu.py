"""The CPU back end: NumPy, SciPy and the vectorised build of the kernels."""

import contextlib
import ctypes
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import Array, Flag, Launch
from volkern.executors import watch
from volkern_schema import BackendError

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_START = ctypes.c_char * 0


def _library(instruction_set: str) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(resources.files("volkern") / "native" / f"lib{instruction_set}.so"))
    except OSError as error:
        raise BackendError(
            f"The CPU kernels did not load ({error}). Install volkern with pip, which builds them."
        ) from error


def usable_instruction_sets() -> tuple[str, ...]:
    """What this processor can run, the best last."""
    return INSTRUCTION_SETS[: _library("baseline").instruction_set() + 1]


class Cpu:
    xp: Any = np
    tile_floats = 2**18
    concurrent = False

    def __init__(self, instruction_set: str | None = None) -> None:
        usable = usable_instruction_sets()
        chosen = instruction_set or usable[-1]
        if chosen not in usable:
            raise BackendError(f"This processor cannot run cpu-{chosen}. Use cpu-{usable[-1]}.")
        self.name = self.hardware = f"cpu-{chosen}"
        self.fft: Any = np.fft
        self._kernels = _library(chosen)
        # Once glibc has freed a block this large it keeps smaller ones, so tiles fault in once.
        np.empty(30 * 2**20, np.uint8)

    def in_use(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def warm_up(self) -> None:
        """Does nothing: the kernels were compiled when the package was installed."""

    def run(self, teams: int, *launches: Launch) -> None:
        """Runs all the launches with the GIL released. It comes back now and then, to see a stop
        or Ctrl-C."""
        if any(launch.is_long for launch in launches):
            return watch.run_stoppably(self, teams, launches)
        structs, count = native.kernels(), len(launches)
        kernels = (ctypes.cast(getattr(self._kernels, k), ctypes.c_void_p) for k, _, _ in launches)
        packed = [native.layout(structs[k]).pack(given, self.address) for k, given, _ in launches]
        pointers = (ctypes.c_void_p * count)(*kernels), (ctypes.c_char_p * count)(*packed)
        done = 0
        while done < teams * count:
            watch.check()
            done = self._kernels.run_a_while(done, teams, count, *pointers)
        return None

    def address(self, array: Array) -> int:
        if array.flags.writeable:  # several times quicker than asking NumPy
            return ctypes.addressof(_START.from_buffer(array))
        return int(array.ctypes.data)

    def flag(self) -> Flag:
        host = np.zeros(1, np.int32)
        return Flag(host, self.address(host))

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)
