"""Constants for native/schemes/qe.hpp, with the trapezoid rule for the integrated variance."""

import numpy as np

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor


def _loading(factor: VarianceFactor, step: float) -> float:
    """Andersen's K2 + K4 / 2, times sigma."""
    return factor.rho * (1 + factor.kappa * step / 2 - factor.sigma * factor.rho * step / 4)


class Qe:
    order = 1
    probe = 4

    def kernel(self, factor: VarianceFactor, lowest_dimension: float) -> tuple[str, Floats]:
        return "advance_qe", np.zeros(1)

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        return _loading(factor, step) * factor.sigma * factor.horizon(step) < 0.8

    def constants(self, factor: VarianceFactor, step: float, parts: int) -> tuple[float, ...]:
        horizon = factor.horizon(step)
        pull = factor.kappa * horizon
        return (
            factor.theta,
            factor.sigma,
            1 / max(factor.sigma, 1e-15),
            pull,
            horizon * factor.theta * pull / 2,
            horizon * (1 - pull),
            _loading(factor, step),
            step / 2,
            1 - factor.rho**2,
        )
