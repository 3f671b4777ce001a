"""The step grid for a scheme, and the choices of scheme, steps and resampling that are refused."""

import heapq
import math
from typing import Protocol

import numpy as np

from volkern.models.dynamics import Dynamics
from volkern.paths import populations
from volkern.paths.resampling import resampling_of
from volkern.paths.schemes import DEFAULT_SCHEME, scheme_of
from volkern.paths.schemes.scheme import Scheme
from volkern_schema import schemes
from volkern_schema.problems import refusal


class Options(Protocol):
    @property
    def scheme(self) -> schemes.Scheme: ...

    @property
    def resampling(self) -> schemes.Resampling: ...


def short_step(scheme: Scheme, dynamics: Dynamics, expiry: float, *, continuous: bool) -> float:
    """A step below which the bias falls at its proper rate, so that halving it shows the bias."""
    kappa, sigma = dynamics.factor.kappa, dynamics.factor.sigma
    moving = sigma or dynamics.jumps.variance_inflow or scheme.name != DEFAULT_SCHEME
    rates = [1 / expiry, 2 * kappa * bool(moving)]
    if not dynamics.known_variance:
        deviation = math.sqrt(dynamics.integrated_variance(expiry))
        rates += [4 / expiry, 4 * sigma, min(2 * sigma / deviation, 256 / expiry)]
    if continuous and not (dynamics.gaussian and kappa == 0):
        rates.append(16 / expiry)
    stride = 1 if continuous or dynamics.jumps.variance_inflow else scheme.stride
    return min(stride / max(rates), expiry)


def shared_out(total: int, times: tuple[float, ...]) -> tuple[int, ...]:
    """The steps before each time. Each goes to the period whose steps are longest."""
    periods, counts = np.diff(times, prepend=0.0).tolist(), [1] * len(times)
    longest = [(-period, i) for i, period in enumerate(periods)]
    heapq.heapify(longest)
    for _ in range(total - len(periods)):
        i = longest[0][1]
        counts[i] += 1
        heapq.heapreplace(longest, (-periods[i] / counts[i], i))
    return tuple(counts)


def check(
    scheme: Scheme, dynamics: Dynamics, resampling: schemes.Resampling, sampler: str, place: str
) -> None:
    """`place` is what stands before these fields' names in the request."""
    scheme.check(dynamics.factor, f"{place}scheme")
    if not resampling_of(resampling):
        return
    if not scheme.weighted:
        raise refusal(
            f"{place}resampling",
            f'acts on weights, and {scheme.name} has none. Use the scheme "ou_weighted".',
        )
    if sampler not in ("auto", "philox"):
        raise refusal(f"{place}sampler", 'cannot steer paths that branch. Use "philox".')


def check_steps(
    options: Options,
    dynamics: Dynamics,
    times: tuple[float, ...],
    counts: tuple[int, ...],
    place: str,
) -> None:
    """`counts` is empty where fewer steps than times were asked for."""
    field = f"{place}steps"
    if not counts:
        raise refusal(
            field, f"should be at least {len(times)}: one for each fixing, date or dividend."
        )
    longest = float((np.diff(times, prepend=0.0) / counts).max())
    if not scheme_of(options.scheme).martingale_exists(dynamics.factor, longest):
        raise refusal(
            field, "are too few for this rho and sigma: the spot would have no mean. Give more."
        )
    if resampling_of(options.resampling) and sum(counts) > populations.MOST_STEPS:
        raise refusal(field, f"should be at most {populations.MOST_STEPS} with resampling.")
