"""Constants for native/schemes/ou_sum.hpp, and where its weights can be trusted.

With orders nu = d / 2 - 1 and mu = n / 2 - 1, the weight has a finite variance only where
2 nu^2 >= mu^2: from d = 2.71 for n = 3. For n = 2 the paths reach the stopping level often, and
then follow the wrong model. docs/papers.md has the measured bias on both sides of these limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Notice, Refusal
from volkern.models.variance import VarianceFactor
from volkern.paths.schemes.scheme import Scheme, Setting, correlated_return

_RULES = {"trapezoid": (1, 1), "simpson": (1, 4, 1), "simpson_3_8": (1, 3, 3, 1)}
_MOST_PROCESSES = 256
_REFUSED_BELOW, _DOUBTED_BELOW = 2.5, 4.0
_ROUNDING = 1e-6  # the relative error in d that parameters typed to a few digits leave


def _processes(dimension: float) -> int:
    return max(math.floor(min(dimension, 1e9) + 0.5 + _ROUNDING), 1)


def _whole(dimension: float) -> bool:
    return abs(dimension - _processes(dimension)) <= _ROUNDING * dimension


@dataclass(frozen=True)
class _OuSum(Scheme):
    rule: str
    substeps: int

    order = 2
    least_sigma = 0.01

    def kernel(self, setting: Setting) -> tuple[str, Floats]:
        panel, weights = _RULES[self.rule], np.zeros(self.substeps + 1)
        for start in range(0, self.substeps, len(panel) - 1):
            weights[start : start + len(panel)] += panel
        return f"advance_{self.name}", weights / weights.sum()

    def _constants(self, setting: Setting, step: float, level: float) -> tuple[float, ...]:
        factor, n, substep = (
            setting.factor,
            _processes(setting.dimensions.base),
            step / self.substeps,
        )
        power = (factor.dimension - n) / 4
        return (
            n,
            self.substeps,
            step,
            math.exp(-factor.kappa * substep / 2),
            factor.sigma * math.sqrt(factor.decayed_time(substep)) / 2,
            power,
            power * factor.sigma**2 * (4 - factor.dimension - n) / 8,
            level,
            *correlated_return(factor, step),
        )

    def cost(self, factor: VarianceFactor) -> float:
        return self.substeps * math.ceil(_processes(factor.dimension) / 4)

    def check(self, factor: VarianceFactor) -> None:
        super().check(factor)
        if self.substeps % (panel := len(_RULES[self.rule]) - 1):
            raise Refusal(Input.SUBSTEPS, f"should be a multiple of {panel} for {self.rule}.")
        if _processes(factor.dimension) > _MOST_PROCESSES:
            raise Refusal(
                Input.SCHEME,
                f"{self.name} takes one process for each unit of 4*kappa*theta/sigma^2, at most "
                f'{_MOST_PROCESSES}, and it is {factor.dimension:.4g}. Use "ou".',
            )


class OuExplicit(_OuSum):
    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        return self._constants(setting, step, 1)

    def check(self, factor: VarianceFactor) -> None:
        super().check(factor)
        if not _whole(factor.dimension):
            raise Refusal(
                Input.SCHEME,
                "ou_explicit needs 4*kappa*theta/sigma^2 to be a whole number, and it is "
                f'{factor.dimension:.8g}. Use "ou", which takes any parameters.',
            )


@dataclass(frozen=True)
class OuWeighted(_OuSum):
    stopping_level: float
    insist: bool

    weighted = True

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        return self._constants(setting, step, self.stopping_level)

    def check(self, factor: VarianceFactor) -> None:
        super().check(factor)
        d = factor.dimension
        if factor.v0 <= self.stopping_level:
            raise Refusal(
                Input.STOPPING_LEVEL,
                f"should be below v0 ({factor.v0:g}), or every path is stopped from the start.",
            )
        if d < _REFUSED_BELOW - _ROUNDING and not _whole(d) and not self.insist:
            raise Refusal(
                Input.SCHEME,
                "ou_weighted is badly biased where 4*kappa*theta/sigma^2 is below "
                f'{_REFUSED_BELOW}, and it is {d:.4g}. Use "ou", which takes any parameters, or '
                'give {"type": "ou_weighted", "insist": true}.',
            )

    def notices(self, factor: VarianceFactor) -> list[Notice]:
        d = factor.dimension
        if d >= _DOUBTED_BELOW or _whole(d):
            return []
        message = (
            f"4*kappa*theta/sigma^2 is {d:.4g}. Below {_DOUBTED_BELOW:g}, ou_weighted's weights "
            "have heavy tails and a bias that neither stderr nor the effective sample size shows. "
            'Keep estimate_bias on, or use "ou".'
        )
        return [Notice(code="weights_unreliable", message=message)]
