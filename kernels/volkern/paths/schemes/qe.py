"""Constants for native/schemes/qe.hpp, with the trapezoid rule for the integrated variance."""

from volkern.models.variance import VarianceFactor
from volkern.paths.schemes.scheme import Scheme, Setting, variance_moments


def _loading(factor: VarianceFactor, step: float) -> float:
    """Andersen's K2 + K4 / 2, times sigma."""
    return factor.rho * (1 + factor.kappa * step / 2 - factor.sigma * factor.rho * step / 4)


class Qe(Scheme):
    probe = 4
    gaussian = True

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        return _loading(factor, step) * factor.sigma * factor.horizon(step) < 0.8

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor = setting.factor
        return (
            factor.theta,
            factor.sigma,
            1 / max(factor.sigma, 1e-15),
            *variance_moments(factor, step),
            _loading(factor, step),
            step / 2,
            1 - factor.rho**2,
        )
