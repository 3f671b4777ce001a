"""A strict stand-in for CuPy. It runs on the host, and rejects what a GPU would."""

import collections
import ctypes
import functools
import operator
import re
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy import special

from volkern.devices import cuda

# All that the engine may use. test_cuda.py checks that the real CuPy has each.
FUNCTIONS = """abs arange argsort ascontiguousarray clip concatenate cos cumsum diff empty
empty_like exp expm1 eye flatnonzero floor full_like log maximum minimum searchsorted sign sin sort
sqrt stack take where zeros zeros_like""".split()  # noqa: SIM905
METHODS = "astype copy max min prod reshape sum transpose".split()  # noqa: SIM905


CALLS = collections.Counter()
"""Launches, array calls, uploads and downloads. A download waits for all before it."""


def _counted(kind, function):
    def wrapped(*args):
        CALLS[kind] += 1
        return function(*args)

    return wrapped


def kernel_names():
    return re.findall(r"^(?:KERNEL|SCHEME)\((\w+)", cuda.source(), re.MULTILINE)


def _unwrap(value):
    if isinstance(value, DeviceArray):
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was given where a device array belongs")
    return type(value)(map(_unwrap, value)) if isinstance(value, list | tuple) else value


_VIEWS = operator.getitem, np.ndarray.reshape, np.ndarray.transpose


def _on_device(function):
    def wrapped(*args, **kwargs):
        result = function(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()})
        CALLS["array calls"] += function not in _VIEWS
        return DeviceArray(np.asarray(result))  # a reduction, too, stays on the device

    return wrapped


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, memory):
        self.memory = memory

    def __array__(self, *args, **kwargs):
        raise TypeError("an implicit copy to the host")

    def __bool__(self):
        raise TypeError("a branch on a device value, which would stall the GPU")

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __setitem__(self, key, value):
        self.memory[_unwrap(key)] = _unwrap(value)

    __getitem__ = _on_device(operator.getitem)
    __neg__ = _on_device(operator.neg)
    real = property(lambda self: DeviceArray(self.memory.real))
    imag = property(lambda self: DeviceArray(self.memory.imag))
    shape = property(lambda self: self.memory.shape)


for name in METHODS:
    setattr(DeviceArray, name, _on_device(getattr(np.ndarray, name)))
for name in ("add", "sub", "mul", "truediv", "pow", "matmul", "mod", "and", "or"):
    for form in (f"__{name}__", f"__r{name}__", f"__i{name}__"):
        setattr(DeviceArray, form, _on_device(getattr(np.ndarray, form)))
for name in ("lt", "le", "gt", "ge", "ne"):
    setattr(DeviceArray, f"__{name}__", _on_device(getattr(operator, name)))


@functools.cache
def _built(code):
    exports = "\n".join(f"EXPORT({name})" for name in kernel_names())
    header = Path(__file__).with_name("host_launcher.hpp")
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernels.so"
        flags = ["-std=c++17", "-O1", "-w", "-shared", "-fPIC", "-include", header]
        command = ["c++", *flags, "-xc++", "-", "-o", library]
        subprocess.run(command, input=f"{code}\n{exports}", text=True, check=True)
        return ctypes.CDLL(library)


class RawModule:
    def __init__(self, *, code, options):
        assert '#include "' not in code, "NVRTC is given no include path"
        self._library = _built(code)
        self.launched = set()

    def get_function(self, name):
        signature = getattr(self._library, f"signature_{name}")
        signature.restype = ctypes.c_char_p

        def launch(grid, block, arguments):
            [blocks], [threads] = grid, block
            assert 0 < blocks < 2**31 and 0 < threads <= 1024
            pairs = zip(signature().decode().split(), arguments, strict=True)
            cells = [_argument(*pair) for pair in pairs]
            pointers = (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells))
            getattr(self._library, f"run_{name}")(blocks, threads, pointers)
            self.launched.add(name)

        return _counted("launches", launch)


def _argument(expected, given):
    if not expected.endswith("*"):
        if not isinstance(given, np.generic) or given.dtype != expected:
            raise TypeError(f"expected a {expected} scalar, not {given!r}")
        return np.array([given])
    memory = _unwrap(given)
    if memory.dtype != expected[:-1] or not memory.flags.c_contiguous:
        raise TypeError(f"expected a contiguous {expected[:-1]} array")
    return np.array([memory.ctypes.data], np.uint64)


def _irfft(spectra, size):
    if spectra[..., [0, -1]].imag.any():
        raise ValueError("cuFFT does not define the result where an end frequency is not real")
    return np.fft.irfft(spectra, size)


def modules():
    """What to put in sys.modules."""
    cupy = SimpleNamespace(
        **{name: _on_device(getattr(np, name)) for name in FUNCTIONS},
        asarray=_counted("uploads", lambda host: DeviceArray(np.array(host, order="K"))),
        asnumpy=_counted("downloads", lambda array: array.memory.copy()),
        fft=SimpleNamespace(
            **{name: _on_device(getattr(np.fft, name)) for name in ("rfft", "rfftn", "irfftn")},
            irfft=_on_device(_irfft),
        ),
        cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1)),
        RawModule=RawModule,
    )
    scipy = SimpleNamespace(special=SimpleNamespace(ndtr=_on_device(special.ndtr)))
    return {"cupy": cupy, "cupyx": SimpleNamespace(scipy=scipy), "cupyx.scipy": scipy}
