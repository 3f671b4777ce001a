"""The transfer of one factor as a CPU's own kernels: the host's half of native/cpu/.

It gives what `Transfer` gives. Array calls this small would spend most of their time in overhead.
"""

import functools
import math
from typing import cast

import numpy as np

from volkern.devices.cpu import Cpu
from volkern.devices.device import Array, Device, Floats
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import PropagatorCache

_PAD = 8  # the doubles in the widest register
_LEAST_ROWS, _MOST_ROWS, _MOST_RADICES = 4, 96, 20


def _radices(count: int) -> list[int]:
    found: list[int] = []
    for radix in (5, 3, 4, 2):
        while count % radix == 0:
            found, count = [*found, radix], count // radix
    return found


def fits(device: Device, counts: list[int], grids: list[Grid]) -> bool:
    smooth = all(2 * math.prod(_radices(grid.size // 2)) == grid.size for grid in grids)
    return (
        not device.concurrent
        and smooth
        and len(counts) == 1
        and _LEAST_ROWS <= counts[0] <= _MOST_ROWS
    )


def _aligned(count: int) -> Floats:
    memory = np.empty(count + _PAD)
    return memory[-memory.ctypes.data // 8 % _PAD :]


@functools.lru_cache(maxsize=16)
def _constants(grid: Grid, device: Device) -> tuple[Array, Floats]:
    """The kernel's GridLayout, and what its GridView points to."""
    radices, (x, growth, taper) = _radices(grid.size // 2), grid.on_device(device)
    order = np.arange(grid.size // 2).reshape(radices).transpose().ravel()
    head = [grid.size, *grid.core, grid.taper, *radices, *[1] * (_MOST_RADICES - len(radices))]
    turns = np.exp(-2j * np.pi / grid.size * np.arange(grid.size)).view(float)
    return np.append(head, order).astype(np.int32), np.concatenate([x, growth, turns, taper])


@functools.lru_cache(maxsize=64)
def _places(counts: tuple[int, ...], frequencies: tuple[int, ...]) -> tuple[Array, int]:
    """For bands with these live nodes and frequencies. And the doubles that they all take."""
    rows = np.repeat(counts, frequencies)
    sizes = 2 * rows * (rows + -rows % _PAD)
    return np.stack([rows, sizes.cumsum() - sizes], axis=1).astype(np.int32), int(sizes.sum())


class FusedTransfer(PropagatorCache[tuple[Floats, Array]]):
    """A period's matrices lie end to end, with a Place for each."""

    _work: Floats = np.empty(0)

    def _room(self, counts: list[int]) -> tuple[Floats, Array]:
        places, size = _places(tuple(counts), tuple(b.stop - b.start for b in self._bands))
        return _aligned(size), places

    def _squared(self, half: tuple[Floats, Array], counts: list[int]) -> tuple[Floats, Array]:
        built = self._room(counts)
        cast(Cpu, self._device).launch("square_matrices", len(self._omega), *half, *built)
        return built

    def _exponential(self, period: float, counts: list[int]) -> tuple[Floats, Array]:
        built, size = self._room(counts), self._generator.shape[-1]
        given = self._generator, np.int32(size), np.float64(period)
        scratch = _aligned(10 * size * (size + _PAD))
        cast(Cpu, self._device).launch(
            "exponential_matrices", len(self._omega), *given, *built, scratch
        )
        return built

    def step_back(self, grid: Grid, period: float, values: Array, *, growing: bool) -> None:
        layers, rows = len(values), values.shape[1] - 1
        if len(self._work) < (needed := (layers * (rows + -rows % _PAD) + 1) * (grid.size + 2)):
            self._work = _aligned(needed)
        cast(Cpu, self._device).launch(
            "step_back",
            layers,
            values,
            np.int32(rows),
            np.int32(growing),
            *_constants(grid, self._device),
            *self.matrices(period),
            self._work,
        )
