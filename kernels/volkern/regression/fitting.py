"""From a design [term, path] and its targets to coefficients. Both survive a singular design."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volkern.devices.device import Array, Device, Floats, Launch

_ROWS = 4096  # of the design, taken to float64 at once


def solve(gram: Floats, moments: Floats, floor: float = 1e-12) -> Floats:
    """The normal equations, with the directions that the paths barely show damped away. They are
    solved on the host, since CuPy's linear algebra fails silently."""
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    scaled = gram * np.outer(scales, scales) + floor * np.eye(len(gram))
    return np.asarray((np.linalg.solve(scaled, (moments.T * scales).T).T * scales).T)


@dataclass(frozen=True)
class LeastSquares:
    floor: float = 1e-11
    name = "least_squares"

    def __call__(
        self, device: Device, design: Array, targets: Array, weights: Array = None
    ) -> Floats:
        xp, total = device.xp, 0
        for start in range(0, len(targets), _ROWS):
            own = slice(start, start + _ROWS)
            rows = xp.concatenate([design[:, own], targets[None, own]], dtype=np.float64)
            if weights is not None:
                rows *= xp.sqrt(weights[own])
            total = total + rows[:-1] @ rows.transpose()
        sums = device.to_host(total)
        return solve(sums[:, :-1], sums[:, -1], self.floor)


@dataclass(frozen=True)
class StochasticApproximation:
    gain: float
    power: float
    averaging: bool
    name = "stochastic_approximation"

    def __call__(
        self, device: Device, design: Array, targets: Array, weights: Array = None
    ) -> Floats:
        """The gain is taken relative to the mean square of the basis, so that it has no units."""
        xp, (terms, rows) = device.xp, design.shape
        weights = xp.zeros_like(targets) + 1 if weights is None else weights * rows / weights.sum()
        weights = weights * rows / ((design * design).sum() + 1e-20)
        found = xp.zeros((2, terms), np.float32)
        arrays = (
            xp.ascontiguousarray(a.astype(np.float32))
            for a in (design.transpose(), targets, weights)
        )
        fields = dict(zip(("design", "targets", "weights"), arrays, strict=True))
        fields |= {"rows": rows, "terms": terms, "gain": self.gain, "power": self.power}
        device.run(1, Launch("stochastic_approximation", fields | {"found": found}))
        return np.asarray(device.to_host(found)[int(self.averaging)])


Fitting = LeastSquares | StochasticApproximation
FITTINGS: dict[str, Any] = {kind.name: kind for kind in (LeastSquares, StochasticApproximation)}
