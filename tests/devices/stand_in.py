"""A strict stand-in for CuPy. It runs on the host, and rejects what a GPU would."""

import collections
import contextlib
import ctypes
import functools
import hashlib
import operator
import os
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from volkern.devices import cuda, native

# All that the engine may use, each with the keywords that it may pass. test_stand_in.py checks
# them against the real CuPy.
FUNCTIONS = dict.fromkeys(
    """abs arange ascontiguousarray cos empty exp eye flatnonzero floor log maximum minimum
    sin sort sqrt where zeros zeros_like""".split(),  # noqa: SIM905
    (),
) | {
    "argsort": ("axis",),
    "concatenate": ("axis",),
    "cumsum": ("axis",),
    "diff": ("axis", "prepend"),
    "searchsorted": ("side",),
    "stack": ("axis",),
}
METHODS = dict.fromkeys(["astype", "copy", "reshape", "transpose"], ()) | {
    "max": ("axis",),
    "sum": ("axis", "dtype", "keepdims"),
}
FFT = {"rfftn": ("axes",), "irfftn": ("axes",)}

CALLS = collections.Counter()
"""Launches, array calls, uploads and waits. The host waits for all that went before when it copies
an array, and when the size of a result depends on its values."""
LAUNCHED = set()
CARD = "Stand-in"
_BUILDS = Path(__file__).parents[2] / "build/stand-in"
_MOST_ARGUMENT_BYTES = 4096
_order, _building = 0, threading.Lock()


@contextlib.contextmanager
def whole_blocks(order):
    """Inside it, a team is a block of fibres, which take turns upward (1) or downward (-1).
    Outside it, a team of a team kernel is one thread, which is far quicker."""
    global _order
    _order = order
    try:
        yield
    finally:
        _order = 0


def _unwrap(value):
    if isinstance(value, DeviceArray):
        return value.memory
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was given where a device array belongs")
    return type(value)(map(_unwrap, value)) if isinstance(value, list | tuple) else value


def _on_device(function, keywords=(), kind="array calls"):
    def wrapped(*args, **kwargs):
        if unknown := kwargs.keys() - keywords:
            raise TypeError(f"{function.__name__} is not known to take {unknown} in CuPy")
        result = function(*_unwrap(args), **{key: _unwrap(value) for key, value in kwargs.items()})
        result = np.asarray(result)  # a reduction, too, stays on the device
        is_view = function in _VIEWS and np.may_share_memory(result, args[0].memory)
        CALLS[kind] += not is_view
        return DeviceArray(result)

    wrapped.__name__ = function.__name__
    return wrapped


def _subscript(memory, key):
    keys = key if isinstance(key, tuple) else (key,)
    CALLS["waits"] += any(isinstance(k, np.ndarray) and k.dtype == bool for k in keys)
    return keys if any(k is Ellipsis for k in keys) else (*keys, ...)  # a view, even of one value


def _item(memory, key):
    return memory[_subscript(memory, key)]


_VIEWS = _item, np.ndarray.reshape, np.ndarray.transpose, np.ascontiguousarray


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, memory):
        self.memory = memory

    def __array__(self, *args, **kwargs):
        raise TypeError("an implicit copy to the host")

    def __bool__(self):
        raise TypeError("a branch on a device value, which would stall the GPU")

    def __float__(self):
        return float(_download(self))

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __setitem__(self, key, value):
        CALLS["array calls"] += 1
        self.memory[_subscript(self.memory, _unwrap(key))] = _unwrap(value)

    __getitem__ = _on_device(_item)
    __neg__ = _on_device(operator.neg)
    real = property(lambda self: DeviceArray(self.memory.real))
    imag = property(lambda self: DeviceArray(self.memory.imag))
    shape = property(lambda self: self.memory.shape)
    dtype = property(lambda self: self.memory.dtype)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self.memory.flags.c_contiguous))
    data = property(lambda self: SimpleNamespace(ptr=self.memory.ctypes.data))


for name, keywords in METHODS.items():
    setattr(DeviceArray, name, _on_device(getattr(np.ndarray, name), keywords))
for name in ("add", "sub", "mul", "truediv", "pow", "matmul", "mod", "and", "or"):
    for form in (f"__{name}__", f"__r{name}__", f"__i{name}__"):
        setattr(DeviceArray, form, _on_device(getattr(np.ndarray, form)))
for name in ("lt", "le", "gt", "ge", "ne"):
    setattr(DeviceArray, f"__{name}__", _on_device(getattr(operator, name)))


@functools.cache
def _built(headers):
    """One library with every kernel, kept between runs since it takes long to compile."""
    table = list(native.KERNEL_LINE.finditer(cuda.source()))
    lines = [f"{line[0]}EXPORT({line[2]}, {line[3]})" for line in table]
    code = "\n".join([Path(__file__).with_name("host_launcher.hpp").read_text(), headers, *lines])
    library = _BUILDS / f"{hashlib.sha256(code.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        _BUILDS.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        command = [
            "c++",
            "-std=c++17",
            "-O1",
            "-w",
            "-shared",
            "-fPIC",
            "-xc++",
            "-",
            "-o",
            partial,
        ]
        subprocess.run(command, input=code, text=True, check=True)
        partial.replace(library)
    return ctypes.CDLL(library)


class RawModule:
    def __init__(self, *, code, options):
        assert '#include "' not in code, "NVRTC is given no include path"
        self._kinds = {name: kind for kind, name, _ in native.KERNEL_LINE.findall(code)}
        with _building:
            self._library = _built(native.KERNEL_LINE.sub("", code))

    def get_function(self, name):
        is_team, size = self._kinds[name] == "TEAM", getattr(self._library, f"size_{name}")()
        assert size <= _MOST_ARGUMENT_BYTES

        def launch(grid, block, arguments):
            [blocks], [threads], [struct] = grid, block, arguments
            assert 0 < blocks < 2**31 and 0 < threads <= 1024
            if not (isinstance(struct, np.ndarray) and struct.size == 1 and struct.nbytes == size):
                raise TypeError(f"{name} takes a host array of one element of {size} bytes")
            threads, order = (threads if _order else 1, _order) if is_team else (threads, 0)
            whole = getattr(self._library, f"run_{name}")(blocks, threads, order, struct.ctypes)
            assert whole, f"some threads of {name} left while others waited at a barrier"
            CALLS["launches"] += 1
            LAUNCHED.add(name)

        return launch


def _empty(shape, dtype=float):
    """With rubbish in it, as on a GPU."""
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xFF
    return array


def _hermitian(spectra, axes):
    """cuFFT leaves the result undefined unless this holds where the last frequency is an end."""
    ends = spectra[..., [0, -1]]
    mirrored = np.roll(np.flip(ends, axes[:-1]), 1, axes[:-1]) if axes[:-1] else ends
    if not np.allclose(ends, mirrored.conj(), 0, 1e-5 * abs(spectra).max()):
        raise ValueError("the input of an inverse real FFT is not Hermitian")
    return spectra


def _upload(host):
    CALLS["uploads"] += 1
    return DeviceArray(np.array(host, order="K"))


def _download(array):
    CALLS["waits"] += 1
    return array.memory.copy()


def _flatnonzero(array):
    CALLS["waits"] += 1
    return np.flatnonzero(array)


def _release():
    CALLS["pool releases"] += 1


def _generator(seed):
    return SimpleNamespace(
        standard_normal=_on_device(np.random.default_rng(seed).standard_normal, ("dtype",))
    )


class _Pinned(bytearray):
    """Host memory that kernels can read, with rubbish in it."""

    def __init__(self, size):
        super().__init__(b"\xff" * size)
        self.ptr = np.frombuffer(self, np.uint8).ctypes.data


class Device(contextlib.nullcontext):
    def synchronize(self):
        CALLS["waits"] += 1


def modules():
    """What to put in sys.modules."""
    special = {"empty": _empty, "flatnonzero": _flatnonzero}
    inverse = {
        "irfftn": lambda spectra, size, axes: np.fft.irfftn(_hermitian(spectra, axes), size, axes),
    }

    def wrapped(table, module, special):
        return {n: _on_device(special.get(n) or getattr(module, n), k) for n, k in table.items()}

    card = {"name": CARD.encode(), "major": 9, "minor": 0, "multiProcessorCount": 132}
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1, getDevice=lambda: 0, getDeviceProperties=[card].__getitem__
    )
    cupy = SimpleNamespace(
        **wrapped(FUNCTIONS, np, special),
        asarray=_upload,
        asnumpy=_download,
        fft=SimpleNamespace(**wrapped(FFT, np.fft, inverse)),
        cuda=SimpleNamespace(
            runtime=runtime,
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            Device=Device,
            alloc_pinned_memory=_Pinned,
        ),
        get_default_memory_pool=lambda: SimpleNamespace(free_all_blocks=_release),
        random=SimpleNamespace(default_rng=_generator),
        __version__="14",
        RawModule=RawModule,
    )
    return {"cupy": cupy}
