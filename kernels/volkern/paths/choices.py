"""The step grid for a scheme, and the choices of scheme, steps and resampling that are refused."""

import heapq
import math
from typing import Protocol

import numpy as np

from volkern.models.commodity import Commodity
from volkern.models.dynamics import Dynamics
from volkern.paths import populations
from volkern.paths.resampling import resampling_of
from volkern.paths.schemes import SCHEMES, scheme_of
from volkern.paths.schemes.scheme import Scheme
from volkern_schema import Notice, schemes
from volkern_schema.problems import refusal


class Options(Protocol):
    @property
    def scheme(self) -> schemes.Scheme: ...

    @property
    def resampling(self) -> schemes.Resampling: ...


def short_step(scheme: Scheme, dynamics: Dynamics, expiry: float, *, continuous: bool) -> float:
    """A step below which the bias falls at its proper rate, so that halving it shows the bias."""
    rates = [1 / expiry]
    for asset in dynamics.assets:
        deviation = math.sqrt(asset.integrated_variance(expiry))
        for part in asset.parts:
            kappa, sigma = part.factor.kappa, part.factor.sigma
            rates.append(
                2 * kappa * bool(sigma or part.jumps.variance_inflow or scheme.name != "ou")
            )
            if not part.known_variance:
                rates += [4 / expiry, 4 * sigma, min(2 * sigma / deviation, 256 / expiry)]
    if isinstance(dynamics, Commodity):
        rates.append(max(2 * dynamics.reversion, 4 * dynamics.spikes.reversion * continuous))
    if continuous and not (dynamics.gaussian and not any(f.kappa for f in dynamics.drivers)):
        rates.append(16 / expiry)
    stride = 1 if continuous or dynamics.jumps.variance_inflow else scheme.stride
    return min(stride / max(rates), expiry)


def cost(scheme: Scheme, dynamics: Dynamics) -> float:
    """Of a step, in steps of `ou`."""
    return sum(map(scheme.cost, dynamics.drivers)) * (1 if dynamics.family == "affine" else 2)


def notices(scheme: Scheme, dynamics: Dynamics) -> list[Notice]:
    return [notice for factor in dynamics.drivers for notice in scheme.notices(factor)]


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
    if dynamics.family == "basket" and not scheme.gaussian:
        offered = ", ".join(name for name, each in SCHEMES.items() if each.gaussian)
        raise refusal(
            f"{place}scheme", f"{scheme.name} cannot correlate variances. Use one of: {offered}."
        )
    for factor in dynamics.drivers:
        scheme.check(factor, f"{place}scheme")
    if not resampling_of(resampling):
        return
    if not scheme.weighted:
        raise refusal(
            f"{place}resampling",
            f'acts on weights, and {scheme.name} has none. Use the scheme "ou_weighted".',
        )
    if len(dynamics.drivers) > 1:
        raise refusal(f"{place}resampling", "is for models with one variance. Leave it out.")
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
    scheme = scheme_of(options.scheme, dynamics)
    if not all(scheme.martingale_exists(factor, longest) for factor in dynamics.drivers):
        raise refusal(
            field, "are too few for this rho and sigma: the spot would have no mean. Give more."
        )
    if resampling_of(options.resampling) and sum(counts) > populations.MOST_STEPS:
        raise refusal(field, f"should be at most {populations.MOST_STEPS} with resampling.")
