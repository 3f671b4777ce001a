"""Constants for native/schemes/qe.hpp, with the trapezoid rule for the integrated variance."""

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor
from volkern.paths.schemes.ou import Ou
from volkern.paths.schemes.scheme import Scheme, Setting, variance_moments


def _loading(factor: VarianceFactor, step: float) -> float:
    """Andersen's K2 + K4 / 2, times sigma."""
    return factor.rho * (1 + factor.kappa * step / 2 - factor.sigma * factor.rho * step / 4)


def _is_constant(factor: VarianceFactor) -> bool:
    """Whether the step is Black-Scholes's, which `ou` takes with less work."""
    return not (factor.kappa or factor.sigma or factor.rho)


class Qe(Scheme):
    probe = 4
    gaussian = True

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        return Ou("ou").kernel(setting) if _is_constant(setting.factor) else super().kernel(setting)

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        return _loading(factor, step) * factor.sigma * factor.decayed_time(step) < 0.8

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        if _is_constant(factor := setting.factor):
            return Ou("ou").constants(setting, step)
        return (
            factor.theta,
            factor.sigma,
            1 / max(factor.sigma, 1e-15),
            *variance_moments(factor, step),
            _loading(factor, step),
            step / 2,
            1 - factor.rho**2,
        )
