"""Constants for native/schemes/euler.hpp, milstein.hpp and ijk.hpp."""

from dataclasses import dataclass

from volkern.paths.schemes.scheme import Scheme, Setting

# Each fix multiplies a negative variance by three numbers: for the value that is carried on, for
# that in the drift, and for that in the diffusion.
_FIXES = {
    "full_truncation": (1, 0, 0),
    "partial_truncation": (1, 1, 0),
    "absorption": (0, 0, 0),
    "reflection": (-1, -1, -1),
    "higham_mao": (1, 1, -1),
}


def _step_and_factor(setting: Setting, step: float) -> tuple[float, ...]:
    factor = setting.factor
    return step, factor.kappa, factor.theta, factor.sigma, factor.rho


class Ijk(Scheme):
    gaussian = True

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        return _step_and_factor(setting, step)


@dataclass(frozen=True)
class Euler(Scheme):
    fix: str

    gaussian = True

    def constants(self, setting: Setting, step: float) -> tuple[float, ...]:
        return *_step_and_factor(setting, step), *_FIXES[self.fix]


class Milstein(Euler):
    """Its kernel adds a term to Euler's step, and takes the same constants."""
