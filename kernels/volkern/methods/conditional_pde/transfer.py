"""One period of the conditional PDE as array code, for any device and any number of factors."""

import math
from collections.abc import Callable

from volkern.devices.device import Array, Device, Floats
from volkern.methods.conditional_pde.grid import Grid
from volkern.methods.conditional_pde.matrices import NEAR_ZERO, PropagatorCache
from volkern.methods.conditional_pde.nodes import Space
from volkern.models.affine import Affine
from volkern.models.variance import Complexes

_TAYLOR = [1 / math.factorial(k) for k in range(10)]


class Transfer:
    """Independent factors act one after the other, each along its own axis of the rows."""

    def __init__(
        self, device: Device, model: Affine, space: Space, omega: Floats, periods: Floats
    ) -> None:
        pairs = zip(model.parts, space.axes, strict=True)
        self._factors = [_Factor(device, part, nodes, omega, periods) for part, nodes in pairs]
        self._device, self._counts = device, space.counts

    def step_back(self, grid: Grid, period: float, values: Array, *, growing: bool) -> None:
        """Take [layer, row, x] to its mean a period earlier. The last row has no volatility.
        `growing` says whether a value may grow with the spot without limit."""
        device, xp, (low, high) = self._device, self._device.xp, grid.core
        x, growth, taper = grid.on_device(device)
        rest, still = values[:, :-1], values[:, -1:]
        if growing:  # a line in the spot is a martingale, and taking it off leaves a bounded rest
            rise = still[..., -1:] - still[..., high : high + 1]
            line = rise / (growth[-1:] - growth[high : high + 1]) * growth
            rest -= line
        level = rest[..., grid.taper // 2 : grid.taper // 2 + 1].copy()
        rest[..., : grid.taper] = level + taper * (rest[..., : grid.taper] - level)
        # Taking off a ramp joins the ends, and a path that leaves by one then sees it go on flat.
        ramp = (rest[..., -1:] - level) / (grid.size * grid.dx)

        spectra = xp.ascontiguousarray(device.fft.rfft(rest - ramp * x).transpose(2, 1, 0))
        spectra = self._apply(period, spectra)
        ramp, drift = self._apply_to_ramp(period, ramp)
        spectra[0] += grid.size * drift[..., 0].transpose()
        moved = device.fft.irfft(xp.ascontiguousarray(spectra.transpose(2, 1, 0)), grid.size)
        moved += ramp * x + line if growing else ramp * x
        rest[..., :low], rest[..., high:] = still[..., :low], still[..., high:]
        rest[..., low:high] = moved[..., low:high]

    def _each(self, act: Callable[["_Factor", Array], Array], values: Array) -> Array:
        if len(self._factors) == 1:
            return act(self._factors[0], values)
        size, counts = len(values), self._counts
        for factor, count, other in zip(self._factors, counts, counts[::-1], strict=True):
            values = act(factor, values.reshape(size, count, -1))
            values = values.reshape(size, count, other, -1).transpose(0, 2, 1, 3)
        return values.reshape(size, math.prod(counts), -1)

    def _apply(self, period: float, spectra: Array) -> Array:
        """[frequency, row, layer], a period earlier. The upper half of them may be absent."""
        moved = self._each(lambda factor, values: factor.apply(period, values), spectra)
        ends = slice(None, None, len(moved) - 1)
        moved[ends] = moved[ends].real  # NumPy would ignore the rest, but cuFFT does not promise to
        return moved

    def _apply_to_ramp(self, period: float, slopes: Array) -> tuple[Array, Array]:
        """The slopes and intercepts of slopes * x, [layer, row, 1], one period earlier."""
        moved = self._each(lambda factor, values: factor.matrices(period)[0][0] @ values, slopes)
        return moved.real, moved.imag / NEAR_ZERO


class _Factor(PropagatorCache[list[Array]]):
    """A period's matrices are [frequency, start node, end node] for each band."""

    def apply(self, period: float, spectra: Array) -> Array:
        xp = self._device.xp
        moved = xp.zeros_like(spectra)
        for band, matrices in zip(self._bands, self.matrices(period), strict=True):
            if band.stop <= len(spectra):
                live = slice(matrices.shape[-1])
                moved[band, live] = matrices @ spectra[band, live]
        return moved

    def _squared(self, half: list[Array], counts: list[int]) -> list[Array]:
        return [each[:, :n] @ each[..., :n] for each, n in zip(half, counts, strict=True)]

    def _exponential(self, period: float, counts: list[int]) -> list[Array]:
        blocks = (self._generator[b, :n, :n] for b, n in zip(self._bands, counts, strict=True))
        return [_exponential(self._device, period * block) for block in blocks]


def _exponential(device: Device, generators: Complexes) -> Array:
    """Scaling and squaring, in blocks that stay in cache and take only the squarings they need."""
    xp, nodes = device.xp, generators.shape[-1]
    if nodes == 1:
        return xp.exp(xp.asarray(generators))
    norms = abs(generators).sum(axis=-1).max(axis=-1)
    identity, size, blocks = xp.eye(nodes), max(device.tile_floats // (32 * nodes**2), 1), []
    for start in range(0, len(generators), size):
        own = slice(start, start + size)
        squarings = max(math.ceil(math.log2(norms[own].max() / 1.5 + 1e-300)), 0)
        first = xp.asarray(generators[own] * 0.5**squarings)
        second = first @ first
        third = second @ first
        total = _TAYLOR[9] * third
        for k in (6, 3, 0):
            total += _TAYLOR[k] * identity + _TAYLOR[k + 1] * first + _TAYLOR[k + 2] * second
            total = third @ total if k else total
        for _ in range(squarings):
            total = total @ total
        blocks.append(total)
    return xp.concatenate(blocks)
