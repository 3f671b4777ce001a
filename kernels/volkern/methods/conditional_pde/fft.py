"""The tables of native/grid/fft.hpp."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from volkern.devices import native
from volkern.models.variance import Complexes


def _radices(length: int) -> list[int] | None:
    """The passes that take this length, if it has no prime factor above 5."""
    radices = []
    for radix in (5, 3, 4, 2):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def turns(size: int, count: int) -> Complexes:
    """The first `count` powers of exp(-2 pi i / size)."""
    return np.asarray(np.exp(-2j * np.pi / size * np.arange(count)))


@functools.lru_cache(maxsize=16)
def tables(length: int) -> dict[str, Any]:
    """The kernels' struct Fft, with its arrays on the host."""
    lengths = itertools.chain([length], itertools.count(2 * length - 1))
    radices = next(filter(None, map(_radices, lengths)))
    pass_length = math.prod(radices)
    order = np.arange(pass_length, dtype=np.int32).reshape(radices).transpose().ravel()
    fields = {
        "turns": turns(pass_length, pass_length),
        "chirp": None,
        "filter": None,
        "order": order,
        "length": length,
        "pass_length": pass_length,
        "passes": len(radices),
        "radices": radices + [1] * (native.constant("kMostPasses") - len(radices)),
    }
    if pass_length == length:
        return fields
    # j k = (j^2 + k^2 - (k - j)^2) / 2, which makes the transform a convolution (Bluestein, 1970).
    places = np.arange(length, dtype=np.int32)
    chirp = np.exp(-1j * np.pi / length * (places.astype(np.int64) ** 2 % (2 * length)))
    wrapped, spectrum = np.zeros((2, pass_length), complex)
    wrapped[places] = wrapped[-places] = chirp.conj()
    spectrum[order] = np.fft.fft(wrapped) / pass_length
    return fields | {"chirp": chirp, "filter": spectrum, "order": places}
