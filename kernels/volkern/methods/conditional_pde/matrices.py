"""Transfer matrices: one period of the conditional PDE, averaged over variance paths.

Given a variance path, the PDE in log spot is solved by a Fourier multiplier (Farahany, ch. 2), and
the regression of the result on variance is linear. Together they are one small matrix a frequency,
[start node, end node], which serves every date and contract. By Feynman and Kac the average over
all paths is exp(period * generator), so no scenarios are drawn, and no edge needs a special case.
"""

import abc
import functools
import itertools
from typing import Generic, TypeVar

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.methods.conditional_pde.nodes import Nodes
from volkern.models.affine import Affine
from volkern.models.variance import Complexes

Matrices = TypeVar("Matrices")
_CACHE_BYTES = 2**28
_BANDS = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)  # where they end, as shares of the frequencies
NEAR_ZERO = 1e-30  # stands for frequency 0, so that the imaginary part holds the derivative there
_DEAD = -10  # the logarithm of a damping that leaves nothing


@functools.lru_cache(maxsize=4096)
def period_key(period: float) -> float:
    """Periods that differ only by rounding have one key."""
    return float(f"{period:.11e}")


class PropagatorCache(abc.ABC, Generic[Matrices]):
    """One factor's matrices for each period. Where it can, it squares those of half the period.

    A high frequency does not survive a period at high variance. So the frequencies are kept
    in bands, and each band's matrices cover only the lowest nodes, where it does."""

    def __init__(
        self,
        device: Device,
        model: Affine,
        nodes: Nodes | None,
        omega: Floats,
        periods: Floats,
    ) -> None:
        """`periods` are all that will be asked for. With no nodes, the variance is constant."""
        self._device, self._model, self._nodes, self._omega = device, model, nodes, omega
        self._periods = sorted(set(map(period_key, periods.tolist())))
        self._built: dict[float, Matrices] = {}
        large = nodes is not None and len(omega) * nodes.count**2 > 50_000
        ends = [1 + int(share * (len(omega) - 1)) for share in (_BANDS if large else _BANDS[1::2])]
        self._bands = list(itertools.starmap(slice, itertools.pairwise((0, *ends))))
        self._generator = _generator(model, nodes, np.maximum(omega, NEAR_ZERO))
        self._counts = dict(zip(self._periods, self._live_nodes(), strict=True))

    @abc.abstractmethod
    def _squared(self, half: Matrices, counts: list[int]) -> Matrices: ...

    @abc.abstractmethod
    def _exponential(self, period: float, counts: list[int]) -> Matrices: ...

    def matrices(self, period: float) -> Matrices:
        key = period_key(period)
        if key in self._built:
            return self._built[key]
        if half := next((p for p in self._periods if abs(2 * p / key - 1) < 1e-10), None):
            built = self._squared(self.matrices(half), self._counts[key])
        else:
            built = self._exponential(key, self._counts[key])
        while self._built and len(self._built) * self._generator.nbytes > _CACHE_BYTES:
            del self._built[next(iter(self._built))]
        self._built[key] = built
        return built

    def _live_nodes(self) -> list[list[int]]:
        """[period][band]. Given the variance path, a frequency is damped by
        exp(-(1 - rho^2) omega^2 I / 2), whose mean is the price of a bond in the CIR model."""
        count, factor = self._generator.shape[-1], self._model.factor
        if not self._nodes or self._model.jumps.variance_inflow:  # a jump gets there undamped
            return [[count] * len(self._bands)] * len(self._periods)
        rates = (1 - factor.rho**2) * self._omega[[band.start for band in self._bands]] ** 2
        root = np.sqrt(factor.kappa**2 + factor.sigma**2 * rates) + 1e-100
        damping = -rates / (factor.kappa + root / np.tanh(np.outer(self._periods, root / 2)))
        live = (damping[..., None] * self._nodes.variances > _DEAD).sum(axis=-1)
        found: list[list[int]] = np.minimum(live + 2, count).tolist()
        return found


def _generator(model: Affine, nodes: Nodes | None, omega: Floats) -> Complexes:
    factor, jumps, u = model.factor, model.jumps, 1j * omega[:, None]
    v = nodes.variances if nodes else np.array([factor.v0])
    fixed = np.zeros((2, len(v), len(v)), complex)  # the terms in 1 and in omega
    if nodes:
        drift = factor.kappa * (factor.theta - v)
        first, second, leaning = nodes.derivatives(drift)
        fixed[0] = factor.sigma**2 / 2 * v[:, None] * second + drift[:, None] * leaning
        fixed[1] = 1j * factor.rho * factor.sigma * v[:, None] * first
    generator = (np.vander(omega, 2, True) @ fixed.view(float).reshape(2, -1)).view(complex)
    diagonal = generator[:, :: len(v) + 1]
    diagonal += u * (u - 1) / 2 * v + u * jumps.compensator - jumps.intensity
    if jumps.intensity:
        arriving = jumps.intensity * jumps.normal_transform(u)
        if nodes and jumps.variance_mean:
            generator += arriving * _landing(model, nodes, omega).reshape(len(omega), -1)
        else:
            diagonal += arriving
    return np.asarray(generator.reshape(len(omega), len(v), len(v)))


def _landing(model: Affine, nodes: Nodes, omega: Floats) -> Complexes:
    """E[exp(i omega correlation Z) f(v + Z)] as a matrix, for Z the jump in variance.
    f is taken as a parabola on each of many short pieces, and the rest is integrated exactly."""
    jumps, pieces = model.jumps, 96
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
