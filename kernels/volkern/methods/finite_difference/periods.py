"""The dates of an induction, and the steps between them."""

import bisect
import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import Floats
from volkern.grids.dates import Dates
from volkern.market.market import Market
from volkern.methods.finite_difference.variances import has_rows
from volkern.methods.valuation import Valuation
from volkern.models.leverage import Leverage
from volkern.payoff import traits
from volkern.payoff.contracts.contract import Contract

LEAST_STEPS = 2
"""The least base steps after a kink or a jump, or the levels would not show their order."""
SHORTENING = 0.7
"""The power of its length by which a stretch between rough dates takes fewer steps."""
_EVEN = np.linspace(0, 1, 65)
_GRADED = _EVEN**2 * (3 - 2 * _EVEN)  # as in native/adi/induction.hpp
_SPLITS = 3  # a boundary lags by about a step, so the last before it is read is cut short
# An exercise boundary moves fastest just after a rough date. While it crosses more than a cell in a
# step, the error swings with where each step leaves it, and need not show between the levels.
# A lone row has finer cells, so its first steps are this much shorter.
_LONE_ROW_LEAD = 3.0
_SAME_TIME = 1e-9  # of the expiry


@functools.lru_cache(maxsize=256)
def is_eventful(contract: Contract, market: Market) -> bool:
    """Whether anything can happen between dates. Planning asks many times."""
    return traits.needs_dates(contract.program, market)


def rough_dates(valuation: Valuation) -> tuple[float, ...]:
    """The dates that leave a kink or a jump: the contract's, and the dividends'."""
    _, market, contract, _ = valuation.base
    return tuple(sorted({*contract.times, *(dividend.time for dividend in market.dividends)}))


def dates(valuation: Valuation) -> tuple[float, ...]:
    """All the dates, from today: also those of reports, and those on which a rate or a slice
    changes."""
    model, market, contract, _ = valuation.base
    reported = (time for points in valuation.reports for time in points.times)
    times, apart = sorted({0.0, *rough_dates(valuation), *reported}), _SAME_TIME * contract.expiry
    for knot in (*market.rate.times[1:-1], *market.asset.dividend_yield.times[1:-1]):
        place = bisect.bisect(times, knot)
        if 0 < place < len(times) and times[place - 1] + apart < knot < times[place] - apart:
            times.insert(place, knot)
    return model.drivers.dates(times)


class Steps:
    """How each period is cut into steps. Scenarios in which time has passed keep the same cuts."""

    def __init__(self, valuation: Valuation, steps: float, focus: float) -> None:
        """`steps` are the base steps where only the expiry is rough. A shorter stretch
        between rough dates takes fewer. The steps close to today are finer by `focus`."""
        times, ends, spans, shares = dates(valuation), (0.0, *rough_dates(valuation)), [], []
        for start, end in itertools.pairwise(times):
            after = bisect.bisect_left(ends, end)
            spans.append(ends[after] - ends[after - 1])
            shares.append([(ends[after] - time) / spans[-1] for time in (end, start)])
        self._starts, self._ends = np.interp(shares, _GRADED, _EVEN).T
        whole = np.maximum(steps * (np.array(spans) / times[-1]) ** SHORTENING, LEAST_STEPS)
        wanted = whole * (self._ends - self._starts)
        if valuation.base.model.drivers.leverage:  # a short slice may hold much of the variance
            accrued = [valuation.base.diffusion.integrated_variance(time) for time in times]
            wanted = np.maximum(wanted, steps * np.diff(accrued) / accrued[-1])
        self._counts = np.ceil(wanted - 0.25).clip(1)
        is_fast = valuation.base.contract.program.has_choices and not has_rows(valuation)
        self._leads = np.where(is_fast & (self._starts == 0), _LONE_ROW_LEAD, 1.0)
        self._focus = np.append(focus, np.ones(len(spans) - 1))
        read = valuation.boundary.times if valuation.boundary else ()
        self._splits = [_SPLITS * (time in read and time not in ends) for time in times[:-1]]
        self.count = int(self._counts.sum())

    def table(self, dates: Dates) -> NDArray[np.uint8]:
        """The kernels' struct AdiPeriod for each period."""
        market, lengths = dates.market, np.diff(dates.times)
        rates, paid = (
            np.diff(curve.integrals_at(dates.times)) / lengths
            for curve in (market.rate, market.asset.dividend_yield)
        )
        return native.layout("AdiPeriod").columns(
            length=lengths,
            start=self._starts,
            end=self._ends,
            carry=rates - paid,
            rate=rates,
            discount=dates.discounts[1:],
            lead=self._leads,
            focus=self._focus,
            steps=self._counts,
            splits=self._splits,
        )


def leverage_table(leverage: Leverage, dates: Dates) -> Floats:
    """The kernels' struct AdiSlice for each period, and then the knots of all the slices."""
    asset, starts, ends = dates.market.asset, dates.times[:-1], dates.times[1:]
    frame = leverage.frame(asset)
    centres = [
        math.log(frame.net_forward(start) / asset.spot) + asset.carry(end) - asset.carry(start)
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
    ]
    firsts, counts = leverage.slices.spans_at((starts + ends) / 2)
    return np.append(np.column_stack([firsts, counts, centres]), leverage.slices.table)
