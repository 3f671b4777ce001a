"""The log transform of each model with its exact derivatives, by forward differentiation."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.models.variance import Complexes


class Dual:
    """A value, and its slope in each parameter that it depends on."""

    __array_ufunc__ = None

    def __init__(self, value: Any, slopes: dict[str, Any]) -> None:
        self.value, self.slopes = value, slopes

    def _chained(self, value: Any, factor: Any) -> Self:
        return type(self)(value, {name: factor * slope for name, slope in self.slopes.items()})

    def __add__(self, other: Any) -> Self:
        if not isinstance(other, Dual):
            return type(self)(self.value + other, self.slopes)
        shared = {n: s + other.slopes[n] for n, s in self.slopes.items() if n in other.slopes}
        return type(self)(self.value + other.value, self.slopes | other.slopes | shared)

    def __mul__(self, other: Any) -> Self:
        if not isinstance(other, Dual):
            return self._chained(self.value * other, other)
        slopes = {name: other.value * slope for name, slope in self.slopes.items()}
        for name, slope in other.slopes.items():
            slopes[name] = (
                self.value * slope + slopes[name] if name in slopes else self.value * slope
            )
        return type(self)(self.value * other.value, slopes)

    def __sub__(self, other: Any) -> Self:
        return self.__add__(other * -1)

    def __rsub__(self, other: Any) -> Self:
        return self.__mul__(-1).__add__(other)

    __radd__, __rmul__ = __add__, __mul__

    def inverse(self) -> Self:
        value = 1 / self.value
        return self._chained(value, -value * value)

    def exp(self) -> Self:
        value = np.exp(self.value)
        return self._chained(value, value)

    def log(self) -> Self:
        return self._chained(_log(self.value), 1 / self.value)

    def sqrt(self) -> Self:
        value = np.sqrt(self.value)
        return self._chained(value, 0.5 / value)


def _log(z: Complexes) -> Complexes:
    """The complex logarithm. NumPy's own is several times slower near |z| = 1."""
    return np.asarray(np.log(abs(z)) + 1j * np.angle(z))


def _factor(
    p: Mapping[str, Dual], prefix: str, u: Complexes, time: Floats
) -> tuple[Dual, Dual, Dual, Dual]:
    """One factor's part of the log transform, and what variance jumps need: b, the root and the
    decay."""
    v0, kappa, theta, sigma, rho = (
        p[prefix + name] for name in ("v0", "kappa", "theta", "sigma", "rho")
    )
    convexity, square = u * (u - 1), sigma * sigma
    b = kappa - rho * sigma * u
    root = (b * b - square * convexity).sqrt()
    decay, lower = (root * -time).exp(), b - root
    spent = 1 - decay
    growth = 1 + lower * spent * (per_root := root.inverse() * 0.5)
    level = (lower * time - growth.log() * 2) * (kappa * theta * square.inverse())
    return level + spent * per_root * growth.inverse() * (v0 * convexity), b, root, decay


def log_transform(parameters: Mapping[str, float], u: Complexes, time: Floats) -> Dual:
    p = {name: Dual(value, {name: 1.0}) for name, value in parameters.items()}
    if "v0" not in p:
        return _factor(p, "factors[0].", u, time)[0] + _factor(p, "factors[1].", u, time)[0]
    total, b, root, decay = _factor(p, "", u, time)
    if "jump_intensity" not in p:
        return total
    mean, half = p["jump_mean"], p["jump_std"] * p["jump_std"] * 0.5
    normal, mean_growth = ((mean + half * u) * u).exp(), (mean + half).exp()
    if "variance_jump_mean" in p:
        # `exposure` is the integral over time of 1 / (1 - size (correlation u + loading)).
        size = p["variance_jump_mean"]
        coupled, pushed = size * p["jump_correlation"], size * (u * (u - 1))
        rest = 1 - coupled * u
        upper, lower = rest * (b + root) - pushed, rest * (b - root) - pushed
        ratio = (upper - lower * decay) * (rest * root * 2).inverse()
        exposure = (
            (b + root) * time - pushed * 2 * lower.inverse() * ratio.log()
        ) * upper.inverse()
        normal, mean_growth = normal * exposure, mean_growth * (1 - coupled).inverse()
    else:
        normal = normal * time
    return total + (normal - time - (mean_growth - 1) * (u * time)) * p["jump_intensity"]
