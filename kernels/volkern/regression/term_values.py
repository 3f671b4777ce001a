"""The values of a chain's terms, on each date of a process."""

from collections.abc import Hashable, Iterable

import numpy as np

from volkern.devices.device import Floats
from volkern.models.levered import Levered
from volkern.paths.payoffs import variances
from volkern.paths.payoffs.plain import DISCOUNT, forward
from volkern.paths.payoffs.reading import ROW
from volkern.paths.schemes.scheme import variance_moments
from volkern.regression.process import Process
from volkern.regression.symbols import (
    CORNER_INTEREST,
    DATE,
    INTEREST,
    KEPT,
    REACHES,
    SPIKE_KEPT,
    accrued_still,
    asset_terms,
    delay,
    factor_terms,
)

Values = dict[Hashable, Floats | float]
"""By a term's label: one number, or an array with one for each date."""


def of_program(process: Process) -> Values:
    """Between its dates, an event's terms are those of its next one."""
    terms, discount = dict(process.program.terms), process.market.discount
    for place, event in enumerate(process.program.events):
        if not (times := process.dates if event.times is None else event.times):
            terms |= {("event", place, name): 0.0 for name in event.each}
            continue
        coming = np.searchsorted(times, process.dates).clip(max=len(times) - 1)
        terms |= {("event", place, n): np.asarray(row)[coming] for n, row in event.each.items()}
        if event.paid is not None:
            delays = [discount(event.paid_at(time)) / discount(time) for time in times]
            terms[delay(place).label] = np.array(delays)[coming]
    return terms


def of_readings(process: Process) -> Values:
    """The terms of the variances that a program reads, and of those that are still to come."""
    drivers, marginals = process.model.drivers, process.model.marginals
    spent = np.mean(
        [[a.deviation(t) ** 2 if t else 0 for t in process.dates] for a in marginals], 0
    )
    to_come = np.diff(spent, append=spent[-1]), spent[-1] - spent
    pairs = zip(REACHES, to_come, strict=True)
    terms = {name.label: np.sqrt(np.clip(left, 1e-8, 1)) for name, left in pairs}
    if process.program.reads_variance:
        terms |= variances.terms(drivers, process.market, process.dates)
    return terms


def jump_inflow(process: Process, factor: int) -> float:
    """What jumps add to a factor's variance in a year."""
    return 0.0 if factor else process.model.drivers.jumps.variance_inflow


def of_variances(process: Process) -> Values:
    terms: Values = {}
    periods, jumps = np.diff(process.dates, prepend=0.0), process.model.drivers.jumps
    for i, factor in enumerate(process.model.drivers.factors):
        pulls, levels, slopes = np.transpose([variance_moments(factor, dt) for dt in periods])
        jumped = jump_inflow(process, i) * np.array([factor.decayed_time(dt) for dt in periods])
        means = factor.theta * pulls + jumped, 1 - pulls
        spreads = (
            factor.sigma**2 * levels + 2 * jumps.variance_mean * jumped,
            factor.sigma**2 * slopes,
        )
        pairs = zip(factor_terms(i), means + spreads, strict=True)
        terms |= {name.label: values for name, values in pairs}
    return terms


def _corner(start: Floats) -> Floats:
    """The control point of the parabola through the ends and the middle of an exponential that goes
    from `start` to 1. It follows the exponential to the third order in the period."""
    corner = 2 * np.sqrt(start) - (start + 1) / 2
    return np.asarray(np.clip(corner, np.minimum(start, 1), np.maximum(start, 1)))


def _levered_years(process: Process, asset: int, times: Iterable[float]) -> Floats:
    """The integral up to each time of the square of the leverage at the money, or of 1."""
    if not isinstance(marginal := process.model.marginals[asset], Levered):
        return np.array(times)
    leverage = marginal.leverage
    squares = [slice_.at(leverage.today) ** 2 for slice_ in leverage.slices.slices]
    years = np.diff([leverage.slices.ends(time) for time in times], prepend=0.0)
    return np.asarray(years @ squares)


def still_terms(process: Process, times: Iterable[float]) -> Values:
    """The terms of `Chain.still` at some times."""
    drivers = process.model.drivers
    return {
        accrued_still(i).label: variance_today * _levered_years(process, i, times)
        for i, variance_today in enumerate(drivers.v0s if drivers.mixing else [sum(drivers.v0s)])
    }


def of_market(process: Process) -> Values:
    dates, drivers, discounts = process.dates, process.model.drivers, np.array(process.discounts)
    numbers = np.arange(len(dates))
    before = np.maximum(numbers - 1, 0)
    periods = np.subtract(dates, np.take(dates, before))
    interest = discounts[before] / discounts
    terms = {
        DATE: numbers,
        ROW: numbers - 1,
        DISCOUNT: discounts,
        INTEREST: interest,
        CORNER_INTEREST: _corner(interest),
        KEPT: np.exp(-(drivers.reversion or 0.0) * periods),
        SPIKE_KEPT: np.exp(-(drivers.spikes.reversion if drivers.spikes else 0.0) * periods),
    }
    for i, asset in enumerate(process.market.assets):
        forwards, carries = asset.forwards(dates), np.array([asset.carry(time) for time in dates])
        unpaid, cash = np.ones(len(dates)), np.zeros(len(dates))
        for dividend in asset.dividends:
            k = dates.index(dividend.time)
            unpaid[k], cash[k] = 1 - dividend.fraction, dividend.cash
        carry = np.exp(carries - carries[before])
        corner_carry = _corner(interest) / _corner(interest / carry)
        years = np.diff(_levered_years(process, i, dates), prepend=0.0)
        values = forwards[before], carry, corner_carry, unpaid, cash, years
        terms |= {forward(i): forwards, **dict(zip(asset_terms(i), values, strict=True))}
    return {name.label: values for name, values in terms.items()}
