"""The host's half of a scheme."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Notice, Refusal
from volkern.models.variance import VarianceFactor


class Dimensions(NamedTuple):
    """The dimension d = 4 kappa theta / sigma^2 of the runs that share one set of draws, and so
    must share a kernel."""

    base: float
    below_one: bool
    """Whether any of them has d < 1."""


class Setting(NamedTuple):
    """What a scheme may need to know of the whole run."""

    factor: VarianceFactor
    dimensions: Dimensions
    parts: int
    """Each step is driven by the draws of this many steps of a finer run."""
    steps: tuple[float, ...]
    """The distinct lengths of the run's steps, in years."""
    horizon: float


@dataclass(frozen=True)
class Scheme:
    """A scheme for stepping one variance factor, whose fields are the request's options."""

    name: str

    order: ClassVar[int] = 1
    """The scheme's weak order of convergence, where it has one."""
    probe: ClassVar[int] = 0
    """How many times finer the coupled run is that measures the scheme's bias. A scheme with none
    is measured against the default scheme, since halving its step would not show all of it."""
    stride: ClassVar[float] = 1
    """How many times longer than `ou`'s the scheme's first steps may be."""
    walks: ClassVar[int] = 2
    """The number of coordinates of a low-discrepancy point that a step takes."""
    gaussian: ClassVar[bool] = False
    """Whether one normal drives the variance, so that it can be correlated with others."""
    weighted: ClassVar[bool] = False
    """Whether its paths carry likelihood weights."""
    least_sigma: ClassVar[float] = 0
    """The least sigma that the scheme takes, where it divides by sigma."""

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        """The name of the scheme's kernel, and the table that the kernel reads."""
        return f"advance_{self.name}", np.zeros(1)

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        """The fields of the kernel's struct Step, in order."""
        raise NotImplementedError

    def cost(self, factor: VarianceFactor) -> float:
        """The work of one step of one path, in steps of `ou`."""
        return 1

    def table_work(self, steps: Iterable[float]) -> float:
        """The nanoseconds that building one factor's table takes, for steps of these lengths."""
        return 0.0

    def martingale_exists(self, factor: VarianceFactor, step: float) -> bool:
        """Whether the spot has a finite mean to correct. Long steps with positive rho can give it
        none."""
        return True

    def check(self, factor: VarianceFactor) -> None:
        """Refuses parameters that the scheme cannot take."""
        if factor.sigma < self.least_sigma:
            raise Refusal(
                Input.SCHEME,
                f"{self.name} divides by sigma, and needs it to be at least {self.least_sigma}. "
                'Use "ou", which takes any parameters.',
            )

    def notices(self, factor: VarianceFactor) -> list[Notice]:
        """Warns of parameters that the scheme takes, but serves poorly."""
        return []


def correlated_return(factor: VarianceFactor, step: float) -> tuple[float, ...]:
    """The fields of the kernels' struct CorrelatedReturn, in order."""
    return factor.rho, factor.rho / factor.sigma, factor.kappa, factor.kappa * factor.theta * step


def variance_moments(factor: VarianceFactor, step: float) -> tuple[float, float, float]:
    """The moments of the next variance v', as (pull, a, b): E v' = v + pull (theta - v), and Var v'
    = sigma^2 (a + b v)."""
    pull, decayed = -math.expm1(-factor.kappa * step), factor.decayed_time(step)
    return pull, decayed * factor.theta * pull / 2, decayed * (1 - pull)
