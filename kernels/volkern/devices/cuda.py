"""The CUDA back end: CuPy, and the kernels compiled by NVRTC."""

import ctypes
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import BLOCK, Array
from volkern_schema import BackendError

OPTIONS = ("--std=c++17",)
_NATIVE = Path(__file__).parents[1] / "native"


def source() -> str:
    """The kernels with their headers written out, since CuPy's cache ignores included files."""
    seen: set[Path] = set()

    def expanded(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda m: expanded((path.parent / m[1]).resolve()), text)

    return expanded(_NATIVE / "launch_cuda.cu")


def why_unavailable() -> str | None:
    """What stands in the way of using a GPU, if anything."""
    try:
        if "cupy" not in sys.modules:  # importing it takes longer than most prices
            ctypes.CDLL("libcuda.so.1")
        import cupy
    except OSError:
        return "there is no NVIDIA driver"
    except ImportError:
        return "CuPy is not installed (it comes with the extras cuda12 and cuda13)"
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:
        return f"CUDA reports {error}"
    return None if count else "CUDA finds no GPU"


class Cuda:
    name = "cuda"
    tile_floats = 2**26
    fuses = threaded = False

    def __init__(self) -> None:
        if why := why_unavailable():
            raise BackendError(
                f"The cuda back end cannot run: {why}. Use the back end cpu or auto."
            )
        import cupy
        from cupyx.scipy import special

        self.xp: Any = cupy
        self.fft: Any = cupy.fft
        self.special: Any = special
        self._module = cupy.RawModule(code=source(), options=OPTIONS)

    def launch(self, kernel: str, paths: int, *arguments: Array | np.generic) -> None:
        function = self._module.get_function(kernel)
        function((paths // BLOCK,), (BLOCK,), (np.int32(paths), *arguments))

    def to_host(self, array: Array) -> NDArray[Any]:
        return np.asarray(self.xp.asnumpy(array))
