"""The CUDA back end: CuPy, and the kernels compiled by NVRTC."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import TEAM, Array, Flag, Launch
from volkern.executors import watch
from volkern_schema import BackendError

OPTIONS = ("--std=c++17",)

_OUT_OF_MEMORY = ("ALLOC_FAILED", "OUT_OF_MEMORY", "cudaErrorMemoryAllocation")
"""How cuBLAS, cuFFT, the driver and the runtime say so, each in a RuntimeError."""

_started_in: set[int] = set()
"""The process that started CUDA, once one has."""


def is_inherited() -> bool:
    """Whether CUDA was started before a fork, after which every call to it fails."""
    return bool(_started_in - {os.getpid()})


def source(*kernels: str) -> str:
    """The module of some kernels, or with none named, of all. Its headers are written out, since
    CuPy's cache ignores included files."""
    return native.KERNEL_LINE.sub(
        lambda line: line[0] if not kernels or line[2] in kernels else "",
        native.source("launch_cuda.cu"),
    )


def why_unavailable() -> str | None:
    """What stands in the way of using a GPU, if anything."""
    if is_inherited():
        return 'this process was forked from one that used CUDA (start it by "spawn")'
    try:
        if "cupy" not in sys.modules:  # importing it takes longer than most prices
            ctypes.CDLL("libcuda.so.1")
        import cupy
    except OSError:
        return "there is no NVIDIA driver"
    except ImportError:
        return "CuPy is not installed (it comes with the extras cuda12 and cuda13)"
    try:
        _started_in.add(os.getpid())
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        return f"CUDA reports {error}"
    return None if count else "CUDA finds no GPU"


def _hardware(cupy: Any, number: int) -> str:
    """All that the same bits depend on: cuBLAS and cuFFT choose their algorithms by it."""
    card, toolkit = cupy.cuda.runtime.getDeviceProperties(number), cupy.cuda.nvrtc.getVersion()
    return (
        f"{card['name'].decode()} (sm_{card['major']}{card['minor']}, "
        f"{card['multiProcessorCount']} multiprocessors), "
        f"CUDA {toolkit[0]}.{toolkit[1]}, CuPy {cupy.__version__}"
    )


class Cuda:
    name = "cuda"
    tile_floats = 2**26
    concurrent = True

    def __init__(self) -> None:
        if why := why_unavailable():
            raise BackendError(
                f"The cuda back end cannot run: {why}. Use the back end cpu or auto."
            )
        if os.environ.get("CUPY_TF32", "0") not in ("", "0"):
            raise BackendError(
                "CUPY_TF32 cuts matrix products to three digits, and errors would no longer hold. "
                "Unset it, or use the back end cpu."
            )
        import cupy

        self.xp: Any = cupy
        self.fft: Any = cupy.fft
        self._number = cupy.cuda.runtime.getDevice()
        self.hardware = _hardware(cupy, self._number)
        self._functions: dict[str, Any] = {}

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Selects this GPU, since the current one is per thread, and names its faults."""
        try:
            with self.xp.cuda.Device(self._number):
                yield
        except RuntimeError as error:
            if any(words in str(error) for words in _OUT_OF_MEMORY):
                self.xp.get_default_memory_pool().free_all_blocks()  # the libraries cannot use them
                raise MemoryError(str(error)) from error
            if self._context_is_lost():
                raise BackendError(
                    f"The GPU failed ({error}), and CUDA cannot recover within a process. "
                    "Restart this one."
                ) from error
            raise

    def _context_is_lost(self) -> bool:
        """After some faults, such as an illegal address, every later call fails too."""
        try:
            self.xp.cuda.Device(self._number).synchronize()
        except RuntimeError:
            return True
        return False

    def _function(self, kernel: str) -> Any:
        """A kernel, which is compiled when it is first used."""
        if kernel not in self._functions:
            module = self.xp.RawModule(code=source(kernel), options=OPTIONS)
            self._functions[kernel] = module.get_function(kernel)
        return self._functions[kernel]

    def warm_up(self) -> None:
        def compiled(kernel: str) -> Any:
            with self.in_use():
                return self._function(kernel)

        with ThreadPoolExecutor() as pool:  # NVRTC releases the GIL
            list(pool.map(compiled, native.kernels()))

    def run(self, teams: int, *launches: Launch) -> None:
        if any(launch.is_long for launch in launches):
            return watch.run_stoppably(self, teams, launches)
        for kernel, fields, _ in launches:
            packed = native.layout(native.kernels()[kernel]).pack(fields, self.address)
            # CuPy passes a NumPy array of one element by value.
            struct = np.frombuffer(packed, [("bytes", np.uint8, len(packed))])
            self._function(kernel)((teams,), (TEAM,), (struct,))
        return None

    def address(self, array: Array) -> int:
        return int(array.data.ptr)

    def flag(self) -> Flag:
        """A stop flag in pinned memory. Under unified addressing, which every 64-bit process has, a
        kernel finds pinned memory at the host's own address."""
        memory = self.xp.cuda.alloc_pinned_memory(4)
        host = np.frombuffer(memory, np.int32, 1)
        host[0] = 0
        return Flag(host, int(memory.ptr))

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(array))
