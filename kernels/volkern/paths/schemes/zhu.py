"""Constants for native/schemes/zhu.hpp."""

import math

from volkern.paths.schemes.scheme import Scheme, Setting


class Zhu(Scheme):
    gaussian = True

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor = setting.factor
        decayed = factor.decayed_time(step)
        return (
            step,
            factor.rho,
            factor.kappa * decayed,
            decayed * (factor.kappa * factor.theta - factor.sigma**2 / 4),
            step / 2 / factor.decayed_time(step / 2),
            factor.sigma * math.sqrt(step) / 2,
        )
