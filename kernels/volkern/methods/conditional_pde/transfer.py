"""Transfer matrices: one period of the conditional PDE, averaged over variance paths.

Given a variance path, the PDE in log spot is solved by a Fourier multiplier (Farahany, ch. 2), and
the regression of the result on variance is linear. Together they are one small matrix a frequency,
[start node, end node], which serves every date and contract. By Feynman and Kac the average over
all paths is exp(period * generator), so no scenarios are drawn, and no edge needs a special case.
"""

import math

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.methods.conditional_pde.nodes import Nodes
from volkern.models.dynamics import Dynamics
from volkern.models.variance import Complexes

_TAYLOR = [1 / math.factorial(k) for k in range(10)]
_CACHE_BYTES = 2**28


def period_key(period: float) -> float:
    """Periods that differ only by rounding have one key."""
    return float(f"{period:.11e}")


def half_of(period: float, periods: set[float]) -> float | None:
    return next((each for each in periods if abs(2 * each / period - 1) < 1e-10), None)


class Transfer:
    def __init__(
        self,
        device: Device,
        dynamics: Dynamics,
        nodes: Nodes | None,
        omega: Floats,
        periods: Floats,
    ) -> None:
        """With no nodes, the variance is constant. `periods` are all that will be asked for."""
        self._device = device
        self._periods = {period_key(period) for period in periods}
        self._built: dict[float, Array] = {}
        generator = _generator(dynamics, nodes, omega)
        self._norms = abs(generator).sum(axis=-1).max(axis=-1)
        self._generator = device.xp.asarray(generator)

    def matrices(self, period: float) -> Array:
        """[frequency, start node, end node]"""
        key = period_key(period)
        if key not in self._built:
            if half := half_of(key, self._periods):
                matrices = self.matrices(half) @ self.matrices(half)
            else:
                matrices = self._exponential(key)
            while self._built and len(self._built) * matrices.nbytes > _CACHE_BYTES:
                del self._built[next(iter(self._built))]
            self._built[key] = matrices
        return self._built[key]

    def _exponential(self, period: float) -> Array:
        """Scaling and squaring, in blocks that stay in cache and take only the squarings they need."""
        xp, nodes = self._device.xp, self._generator.shape[-1]
        if nodes == 1:
            return xp.exp(period * self._generator)
        result, identity = xp.empty_like(self._generator), xp.eye(nodes)
        block = max(self._device.tile_floats // (32 * nodes**2), 1)
        for start in range(0, len(result), block):
            own = slice(start, start + block)
            squarings = max(math.ceil(math.log2(self._norms[own].max() * period / 1.5 + 1e-300)), 0)
            first = self._generator[own] * (period / 2**squarings)
            second = first @ first
            third = second @ first
            total = _TAYLOR[9] * third
            for k in (6, 3, 0):
                total += _TAYLOR[k] * identity + _TAYLOR[k + 1] * first + _TAYLOR[k + 2] * second
                total = third @ total if k else total
            for _ in range(squarings):
                total = total @ total
            result[own] = total
        return result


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
