"""Transfer matrices: one period of the conditional PDE, averaged over variance paths.

Given a variance path, the PDE in log spot is solved by a Fourier multiplier (Farahany, ch. 2), and
the regression of the result on variance is linear. Together they are one small matrix a frequency,
[start node, end node], which serves every date and contract. By Feynman and Kac the average over
all paths is exp(period * generator), so no scenarios are drawn, and no edge needs a special case.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.methods.conditional_pde.nodes import Nodes, Space
from volkern.models.dynamics import Dynamics
from volkern.models.variance import Complexes

_TAYLOR = [1 / math.factorial(k) for k in range(10)]
_CACHE_BYTES = 2**28
_BANDS = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)  # where they end, as shares of the frequencies
_NEAR_ZERO = 1e-30  # stands for frequency 0, so that the imaginary part holds the derivative there
_DEAD = -10  # the logarithm of a damping that leaves nothing


def period_key(period: float) -> float:
    """Periods that differ only by rounding have one key."""
    return float(f"{period:.11e}")


class Transfer:
    """Independent factors act one after the other, each along its own axis of the rows."""

    def __init__(
        self, device: Device, dynamics: Dynamics, space: Space, omega: Floats, periods: Floats
    ) -> None:
        """`periods` are all that will be asked for."""
        pairs = zip(dynamics.parts, space.axes, strict=True)
        self._factors = [_Factor(device, part, nodes, omega, periods) for part, nodes in pairs]
        self._counts = space.counts

    def _each(self, act: Callable[["_Factor", Array], Array], values: Array) -> Array:
        if len(self._factors) == 1:
            return act(self._factors[0], values)
        size, counts = len(values), self._counts
        for factor, count, other in zip(self._factors, counts, counts[::-1], strict=True):
            values = act(factor, values.reshape(size, count, -1))
            values = values.reshape(size, count, other, -1).transpose(0, 2, 1, 3)
        return values.reshape(size, math.prod(counts), -1)

    def apply(self, period: float, spectra: Array) -> Array:
        """[frequency, row, layer], a period earlier. The upper half of them may be absent."""
        moved = self._each(lambda factor, values: factor.apply(period, values), spectra)
        ends = slice(None, None, len(moved) - 1)
        moved[ends] = moved[ends].real  # NumPy would ignore the rest, but cuFFT does not promise to
        return moved

    def apply_to_ramp(self, period: float, slopes: Array) -> tuple[Array, Array]:
        """The slopes and intercepts of slopes * x, [layer, row, 1], one period earlier."""
        moved = self._each(lambda factor, values: factor.matrices(period)[0][0] @ values, slopes)
        return moved.real, moved.imag / _NEAR_ZERO


class _Factor:
    """A high frequency does not survive a period at high variance. So the frequencies are kept
    in bands, and each band's matrices cover only the lowest nodes, where it does."""

    def __init__(
        self,
        device: Device,
        dynamics: Dynamics,
        nodes: Nodes | None,
        omega: Floats,
        periods: Floats,
    ) -> None:
        """With no nodes, the variance is constant."""
        self._device, self._dynamics, self._nodes, self._omega = device, dynamics, nodes, omega
        self._periods = {period_key(period) for period in periods}
        self._built: dict[float, list[Array]] = {}
        large = nodes is not None and len(omega) * nodes.count**2 > 50_000
        ends = [1 + int(share * (len(omega) - 1)) for share in (_BANDS if large else _BANDS[1::2])]
        self._bands = list(itertools.starmap(slice, itertools.pairwise((0, *ends))))
        self._generator = _generator(dynamics, nodes, np.maximum(omega, _NEAR_ZERO))

    def apply(self, period: float, spectra: Array) -> Array:
        xp = self._device.xp
        moved = xp.zeros_like(spectra)
        for band, matrices in zip(self._bands, self.matrices(period), strict=True):
            if band.stop <= len(spectra):
                live = slice(matrices.shape[-1])
                moved[band, live] = matrices @ spectra[band, live]
        return moved

    def matrices(self, period: float) -> list[Array]:
        """[frequency, start node, end node] for each band."""
        key = period_key(period)
        if key in self._built:
            return self._built[key]
        counts = self._live_nodes(key)
        if half := next((p for p in self._periods if abs(2 * p / key - 1) < 1e-10), None):
            pairs = zip(self.matrices(half), counts, strict=True)
            built = [each[:, :count] @ each[..., :count] for each, count in pairs]
        else:
            blocks = (self._generator[b, :n, :n] for b, n in zip(self._bands, counts, strict=True))
            built = [_exponential(self._device, key * block) for block in blocks]
        while self._built and len(self._built) * self._generator.nbytes > _CACHE_BYTES:
            del self._built[next(iter(self._built))]
        self._built[key] = built
        return built

    def _live_nodes(self, period: float) -> list[int]:
        """Given the variance path, a frequency is damped by exp(-(1 - rho^2) omega^2 I / 2)."""
        count, factor = self._generator.shape[-1], self._dynamics.factor
        if not self._nodes or self._dynamics.jumps.variance_inflow:  # a jump gets there undamped
            return [count] * len(self._bands)
        lowest = self._omega[[band.start for band in self._bands], None]
        u = 0.5 - np.sqrt(0.25 - (1 - factor.rho**2) * lowest**2 + 0j)
        damping = replace(factor, rho=0).riccati(u, period).loading.real * self._nodes.variances
        return [min(int(live) + 2, count) for live in (damping > _DEAD).sum(axis=1)]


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


def _generator(dynamics: Dynamics, nodes: Nodes | None, omega: Floats) -> Complexes:
    factor, jumps, u = dynamics.factor, dynamics.jumps, 1j * omega[:, None, None]
    v = nodes.variances[:, None] if nodes else np.array([[factor.v0]])
    identity = np.eye(len(v))
    generator = (u * (u - 1) / 2 * v + u * jumps.compensator - jumps.intensity) * identity
    if jumps.intensity:
        landing = _landing(dynamics, nodes, omega) if nodes and jumps.variance_mean else identity
        generator += jumps.intensity * jumps.normal_transform(u) * landing
    if nodes:
        drift = factor.kappa * (factor.theta - v)
        first, second, leaning = nodes.derivatives(drift[:, 0])
        generator += factor.sigma**2 / 2 * v * second + drift * leaning
        generator += u * (factor.rho * factor.sigma * v * first)
    return np.asarray(generator)


def _landing(dynamics: Dynamics, nodes: Nodes, omega: Floats) -> Complexes:
    """E[exp(i omega correlation Z) f(v + Z)] as a matrix, for Z the jump in variance.
    f is taken as a parabola on each of many short pieces, and the rest is integrated exactly."""
    jumps, pieces = dynamics.jumps, 96
    roots = np.linspace(0, 5, pieces + 1)  # Z / mean = root^2 reaches a chance of exp(-25)
    starts, widths = roots[:-1] ** 2, np.diff(roots**2)
    sizes = jumps.variance_mean * (starts + widths * np.array([[0], [0.5], [1]])).ravel()
    values = nodes.weights((nodes.variances + sizes[:, None]).ravel()).reshape(len(sizes), -1)

    rate = 1 - 1j * omega[:, None] * jumps.correlation * jumps.variance_mean
    z = rate * widths
    m0 = -np.expm1(-z) / z  # the integrals of t^k exp(-z t) over [0, 1]
    m1 = (m0 - np.exp(-z)) / z
    m2 = (2 * m1 - np.exp(-z)) / z
    shapes = np.stack([m0 - 3 * m1 + 2 * m2, 4 * (m1 - m2), 2 * m2 - m1], axis=1)
    weights = (shapes * (widths * np.exp(-rate * starts))[:, None]).reshape(len(omega), -1)
    return np.asarray(weights.real @ values + 1j * (weights.imag @ values)).reshape(
        len(omega), nodes.count, nodes.count
    )
