"""The host's half of a scheme."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Notice, Refusal
from volkern.models.variance import VarianceFactor


class Dimensions(NamedTuple):
    """The d of the runs that share one set of draws, and so must share a kernel."""

    base: float
    lowest: float


class Setting(NamedTuple):
    """What a scheme may need to know of the whole run."""

    factor: VarianceFactor
    dimensions: Dimensions
    parts: int
    """Each step is driven by the draws of this many steps of a finer run."""
    steps: tuple[float, ...]
    """Their distinct lengths."""
    horizon: float


@dataclass(frozen=True)
class Scheme:
    """Its fields are its options."""

    name: str

    order: ClassVar[int] = 1
    """Its weak order, where it has one."""
    probe: ClassVar[int] = 0
    """How many times finer the coupled run is that measures its bias. A scheme with none is
    measured against the default scheme, since halving its step would not show all of it."""
    stride: ClassVar[float] = 1
    """How many times longer than `ou`'s its first steps may be."""
    walks: ClassVar[int] = 2
    """The coordinates of a low-discrepancy point that a step takes."""
    gaussian: ClassVar[bool] = False
    """Whether one normal drives the variance, so that it can be correlated with others."""
    weighted: ClassVar[bool] = False
    least_sigma: ClassVar[float] = 0
    """For a scheme that divides by sigma."""

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        """Its name and its table."""
        return f"advance_{self.name}", np.zeros(1)

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        """The kernel's Step, field by field."""
        raise NotImplementedError

    def cost(self, factor: VarianceFactor) -> float:
        """The work of one step of one path, in steps of `ou`."""
        return 1

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        """Long steps with positive rho can give the spot no finite mean to correct."""
        return True

    def check(self, factor: VarianceFactor) -> None:
        """Refuses parameters that it cannot take."""
        if factor.sigma < self.least_sigma:
            raise Refusal(
                Input.SCHEME,
                f"{self.name} divides by sigma, and needs it to be at least {self.least_sigma}. "
                'Use "ou", which takes any parameters.',
            )

    def notices(self, factor: VarianceFactor) -> list[Notice]:
        return []


def correlated_return(factor: VarianceFactor, step: float) -> tuple[float, ...]:
    """The kernels' CorrelatedReturn."""
    return factor.rho, factor.rho / factor.sigma, factor.kappa, factor.kappa * factor.theta * step


def variance_moments(factor: VarianceFactor, step: float) -> tuple[float, float, float]:
    """(pull, a, b), with E v' = v + pull (theta - v) and Var v' = sigma^2 (a + b v)."""
    pull, horizon = -math.expm1(-factor.kappa * step), factor.horizon(step)
    return pull, horizon * factor.theta * pull / 2, horizon * (1 - pull)
