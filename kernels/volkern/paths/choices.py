"""The step grid for a scheme, and the choices of scheme, steps and resampling that are refused."""

import heapq
import itertools
import math

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Notice, Refusal
from volkern.models.levered import Levered
from volkern.models.model import Drivers, Model
from volkern.paths import populations
from volkern.paths.schemes import SCHEMES, default_scheme
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.source import Sampling

_JUMP_STEPS = 12  # a jump is drawn for one path at a time, and takes as long as these steps of `ou`
_KNOT_STEPS = 0.04  # each knot of a slice adds this much to a step
_STEPS_A_CHANGE = 4  # so that a step changes the leverage by about half of it
_ROW_NANOSECONDS = 4e3  # to lay out one step for the kernel


def short_step(scheme: Scheme, model: Model, expiry: float, *, continuous: bool) -> float:
    """A step below which the bias falls at its proper rate, so that halving it shows the bias."""
    drivers, rates = model.drivers, [1 / expiry]
    variance_jumps = bool(drivers.jumps.variance_inflow)
    for place, factor in enumerate(drivers.factors):
        if factor.sigma or variance_jumps or scheme.name != "ou":
            rates.append(2 * factor.kappa)
        if variance_jumps or not factor.known:
            marginal = model.marginals[place if drivers.mixing else 0]
            roughness = 2 * factor.sigma / math.sqrt(marginal.integrated_variance(expiry))
            rates += [4 / expiry, 4 * factor.sigma, min(roughness, 256 / expiry)]
    rates.append(2 * (drivers.reversion or 0))
    if continuous and drivers.spikes:
        rates.append(4 * drivers.spikes.reversion)
    if drivers.leverage or (continuous and not drivers.constant_volatility):
        rates.append(16 / expiry)
    stride = 1 if continuous or variance_jumps or drivers.leverage else scheme.stride
    return min(stride / max(rates), expiry)


def least_counts(model: Model, times: tuple[float, ...]) -> Floats:
    """The steps before each time that a leverage function needs, besides being short."""
    periods, counts = list(itertools.pairwise((0.0, *times))), np.zeros(len(times))
    for asset in model.marginals:
        if isinstance(asset, Levered):
            counts = np.maximum(counts, [_STEPS_A_CHANGE * asset.roughness(*p) for p in periods])
    return counts


def cost(scheme: Scheme, drivers: Drivers) -> float:
    """The work of one step of one path, in steps of `ou`."""
    knots = sum(len(slices.table) / len(slices.slices) for slices, _, _ in drivers.leverages)
    plain = drivers.martingale and not drivers.mixing
    return sum(map(scheme.cost, drivers.factors)) * (1 if plain else 2) + _KNOT_STEPS * knots


def jump_cost(drivers: Drivers, years: float) -> float:
    """The work of one path's jumps and spikes, in steps of `ou`. It does not depend on the grid."""
    intensity = drivers.jumps.intensity + (drivers.spikes.intensity if drivers.spikes else 0)
    return _JUMP_STEPS * intensity * years


def setup_work(
    scheme: Scheme, drivers: Drivers, times: tuple[float, ...], counts: tuple[int, ...]
) -> float:
    """The nanoseconds that a simulation's rows and tables take, however few its paths."""
    lengths = (np.diff(times, prepend=0.0) / counts).tolist()
    return len(drivers.factors) * (_ROW_NANOSECONDS * sum(counts) + scheme.table_work(lengths))


def notices(scheme: Scheme, drivers: Drivers) -> list[Notice]:
    return [notice for factor in drivers.factors for notice in scheme.notices(factor)]


def shared_out(total: int, times: tuple[float, ...]) -> tuple[int, ...]:
    """Shares `total` steps among the periods that end at `times`. Each step goes to the period
    whose steps are longest."""
    periods, counts = np.diff(times, prepend=0.0).tolist(), [1] * len(times)
    longest = [(-period, i) for i, period in enumerate(periods)]
    heapq.heapify(longest)
    for _ in range(total - len(periods)):
        i = longest[0][1]
        counts[i] += 1
        heapq.heapreplace(longest, (-periods[i] / counts[i], i))
    return tuple(counts)


def check(scheme: Scheme, drivers: Drivers, sampling: Sampling) -> None:
    """Refuses a scheme or a sampling that cannot simulate these drivers."""
    if drivers.leverage and scheme.name != (only := default_scheme(drivers).name):
        raise Refusal(
            Input.SCHEME, f'{scheme.name} cannot take local_vol or slv here. Use "{only}".'
        )
    if drivers.mixing and not scheme.gaussian:
        offered = ", ".join(name for name, kind in SCHEMES.items() if kind.gaussian)
        raise Refusal(
            Input.SCHEME, f"{scheme.name} cannot correlate variances. Use one of: {offered}."
        )
    for factor in drivers.factors:
        scheme.check(factor)
    if not sampling.resampling:
        return
    if not scheme.weighted:
        raise Refusal(
            Input.RESAMPLING,
            f'acts on weights, and {scheme.name} has none. Use the scheme "ou_weighted".',
        )
    if len(drivers.factors) > 1:
        raise Refusal(Input.RESAMPLING, "is for models with one variance. Leave it out.")
    if sampling.sampler != "philox":
        raise Refusal(Input.SAMPLER, 'cannot steer paths that branch. Use "philox".')


def check_steps(
    scheme: Scheme,
    drivers: Drivers,
    sampling: Sampling,
    times: tuple[float, ...],
    counts: tuple[int, ...],
) -> None:
    """Refuses too few or too many steps. `counts` is empty where there are fewer than times."""
    if not counts:
        raise Refusal(
            Input.STEPS, f"should be at least {len(times)}: one for each fixing, date or dividend."
        )
    longest = float((np.diff(times, prepend=0.0) / counts).max())
    if not all(scheme.martingale_exists(factor, longest) for factor in drivers.factors):
        raise Refusal(
            Input.STEPS,
            "are too few for this rho and sigma: the spot would have no mean. Give more.",
        )
    if sampling.resampling and sum(counts) > populations.MOST_STEPS:
        raise Refusal(Input.STEPS, f"should be at most {populations.MOST_STEPS} with resampling.")
