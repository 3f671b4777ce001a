"""Constants for the schemes on native/schemes/conditional_integral.hpp."""

import math
from dataclasses import dataclass

import numpy as np

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor
from volkern.paths.integrated_variance import IntegralLaw, count_table, shape_of
from volkern.paths.schemes import ou
from volkern.paths.schemes.scheme import Scheme, Setting, correlated_return


class ConditionalIntegral(Scheme):
    order = 2
    stride = 2.0
    walks = 4
    least_sigma = 0.01

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        quantiles = ou.exact_kernel(self.name, setting)[1]
        if not ou.below_one(setting):
            quantiles = np.tile(quantiles, 2)  # so that the cache starts at one place
        return f"advance_{self.name}", np.append(quantiles, count_table(shape_of(setting.factor)))

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor = setting.factor
        return (
            *ou.exact_variance(factor, step),
            ou.below_one(setting),
            *IntegralLaw.of(factor, step),
            *correlated_return(factor, step),
            *self.options(setting, step),
        )

    def options(self, setting: Setting, step: float) -> tuple[float, ...]:
        """The fields of the kernel's struct Options, in order."""
        return (0,)


class InverseGaussian(ConditionalIntegral):
    def cost(self, factor: VarianceFactor) -> float:
        return 6


class GammaApproximation(ConditionalIntegral):
    def cost(self, factor: VarianceFactor) -> float:
        return 20


@dataclass(frozen=True)
class GammaExpansion(ConditionalIntegral):
    terms: int

    stride = 8

    def options(self, setting: Setting, step: float) -> tuple[float, ...]:
        return self.terms, *IntegralLaw.of(setting.factor, step, self.terms)

    def cost(self, factor: VarianceFactor) -> float:
        return 40 + 20 * self.terms


class BroadieKaya(ConditionalIntegral):
    stride = math.inf
    walks = 3

    def cost(self, factor: VarianceFactor) -> float:
        return 2000


@dataclass(frozen=True)
class Smith(BroadieKaya):
    omega: float

    order = 1
    stride = 1

    def options(self, setting: Setting, step: float) -> tuple[float, ...]:
        return (self.omega,)
