"""Constants for native/schemes/drift_interpolation.hpp."""

from dataclasses import dataclass

from volkern.devices.device import Floats
from volkern.models.variance import VarianceFactor
from volkern.paths.schemes import ou
from volkern.paths.schemes.scheme import Scheme, Setting, correlated_return


@dataclass(frozen=True)
class DriftInterpolation(Scheme):
    substeps: int

    order = 2
    walks = 4
    least_sigma = 0.01

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        return ou.exact_kernel(self.name, setting)

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        factor, substep = setting.factor, step / self.substeps
        variance = ou.exact_variance(factor, substep)
        return *variance, self.substeps, substep / 2, *correlated_return(factor, step)

    def cost(self, factor: VarianceFactor) -> float:
        return self.substeps
