"""The square-root variance factor, its moments and its Riccati equation."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.devices.device import Floats

Complexes: TypeAlias = NDArray[Any]


def log1p_ratio(z: Complexes) -> Complexes:
    """log(1 + z) / z, also at 0."""
    z = np.where(abs(z) < 1e-100, 1e-100, np.where(z == -1, -1 + 1e-16, z))
    return np.asarray(special.log1p(z) / z)


class Riccati(NamedTuple):
    """E exp(u x(t) + terminal v(t) - damping I(t)) = exp(level + loading v(0)), for I the integral
    of v, and the parts of that solution."""

    level: Complexes
    loading: Complexes
    limit: Complexes
    """The limit of the loading as t grows without end."""
    root: Complexes
    decayed_time: Complexes
    """(1 - exp(-root t)) / root."""


@dataclass(frozen=True)
class VarianceFactor:
    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    @property
    def dimension(self) -> float:
        """d = 4 kappa theta / sigma^2. The Feller condition is d >= 2."""
        return 4 * self.kappa * self.theta / self.sigma**2 if self.sigma**2 else math.inf

    @property
    def known(self) -> bool:
        """Whether the variance takes the same course on every path: it has no noise, or is stuck at
        zero."""
        return not self.sigma or not (self.v0 or self.kappa * self.theta)

    def decayed_time(self, time: float) -> float:
        """The years for which a shock to v counts within `time`: (1 - exp(-kappa time)) / kappa,
        also at kappa = 0."""
        rate = self.kappa * time
        return time * (-math.expm1(-rate) / rate if rate > 1e-100 else 1)

    def kurtosis(self, time: float) -> float:
        """The kurtosis of v after `time` years, which is a multiple of a noncentral chi-square."""
        decayed = self.decayed_time(time)
        inflow, kept = self.kappa * self.theta * decayed, self.v0 * math.exp(-self.kappa * time)
        if not (spread := (inflow + 2 * kept) ** 2):
            return 3.0
        return 3 + 3 * self.sigma**2 * decayed * (inflow + 4 * kept) / spread

    def riccati(self, u: Complexes, time: Any, terminal: Any = 0.0, damping: Any = 0.0) -> Riccati:
        """The solution of the factor's Riccati equation after `time` years. It never divides by
        sigma, and keeps its digits at rho = -1 and 1."""
        kappa, sigma, rho = max(self.kappa, 1e-60), self.sigma, self.rho
        b, convexity = kappa - rho * sigma * u, u * (u - 1) - 2 * damping
        tilt = sigma * u * (sigma - 2 * kappa * rho - sigma * (1 - rho**2) * u)
        root = np.sqrt(kappa**2 + 2 * sigma**2 * damping + tilt)
        root = np.where(abs(root * time) < 1e-100, 1e-100, root)
        decayed = -special.expm1(-root * time) / root
        # (b - root) / sigma^2, in whichever form does not cancel
        direct = abs(b - root) > abs(b + root)
        limit = np.where(direct, b - root, convexity) / np.where(direct, sigma**2, b + root)
        z = sigma**2 * decayed * (limit - terminal) / 2
        decay, growth, ratio = 1 - root * decayed, 1 + z, log1p_ratio(z)
        if (vanishing := direct & (abs(growth) < 0.1)).any():  # 1 + z has lost its digits
            decay = np.exp(-root * time)
            whole = decay + decayed * (b + root - sigma**2 * terminal) / 2
            growth = np.where(vanishing, whole, growth)
            ratio = np.where(vanishing, np.log(growth) / np.where(vanishing, z, 1), ratio)
        loading = (terminal * (1 + decay - b * decayed) + convexity * decayed) / (2 * growth)
        level = self.kappa * self.theta * (limit * time - decayed * (limit - terminal) * ratio)
        return Riccati(level, loading, limit, root, decayed)

    def recalled_riccati(self, u: Complexes, time: float, terminal: Any, damping: Any) -> Riccati:
        """The same, from memory if it was solved of late. Periods of one length repeat it, and so
        do bumps of v0, theta and today."""
        arrays = (np.asarray(array) for array in (u, terminal, damping))
        keys = ((array.tobytes(), array.dtype, array.shape) for array in arrays)
        level, *others = _unit_riccati(self.kappa, self.sigma, self.rho, time, *keys)
        return Riccati(self.theta * level, *others)

    def explosion_time(self, power: Floats) -> Floats:
        """The time at which E S^power becomes infinite (Andersen and Piterbarg, 2007)."""
        b = self.kappa - self.rho * self.sigma * power
        push = self.sigma**2 * power * (power - 1)
        root = np.sqrt(abs(b**2 - push)) + 1e-150
        circling = 2 * np.arctan2(root, -b) / root
        escaping = 2 * np.arctanh(root / np.maximum(-b, root * (1 + 1e-15))) / root
        time = np.where(b**2 < push, circling, np.where(b < 0, escaping, np.inf))
        return np.where(push > 0, time, np.inf)


@functools.lru_cache(maxsize=256)
def _unit_riccati(kappa: float, sigma: float, rho: float, time: float, *keys: Any) -> Riccati:
    """That of a factor whose theta is 1. Only the level depends on theta, and in proportion."""
    u, terminal, damping = (np.frombuffer(raw, kind).reshape(shape) for raw, kind, shape in keys)
    return VarianceFactor(0.0, kappa, 1.0, sigma, rho).riccati(u, time, terminal, damping)
