"""What one market makes of a mesh of dates. It serves every grid and model."""

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.market.market import Market
from volkern.payoff.program import Event

Mask = NDArray[np.bool_]


class Dates:
    """A mesh of dates in a market. Each array has a value for each date, from today to expiry."""

    def __init__(self, times: Floats, market: Market, frame: Market, frame_times: Floats) -> None:
        """The grid follows the forward of `frame`, on the same dates before any time had passed.
        Bumps of rates and time thus keep the request's own frame, or they would slide levels across
        the cells and differentiate the grid's own error."""
        self.times, self.market = times, market
        self.forwards = frame.asset.forwards(tuple(frame_times.tolist()))
        """The spot at x = 0, after any dividend."""
        lags = np.log(self.forwards / market.asset.forwards(tuple(times.tolist())))
        self.slides = np.append(lags[:-1] - lags[1:], 0)
        """How far in x the market falls behind the frame, by the next date."""
        self.discounts = np.exp(-market.rate.integrals_at(times))
        self.steps = np.gradient(times)
        """The mean length of the periods on each side."""
        self.cash, fractions = np.zeros((2, len(times)))
        for time, cash, fraction in market.dividends:
            date = times.searchsorted(time)
            self.cash[date], fractions[date] = cash, fraction
        self.has_dividend: Mask = (self.cash > 0) | (fractions > 0)
        self.forwards_before = self.forwards / (1 - fractions)
        """The spot at x = 0, before any dividend."""
        self.scales, self.shifts = np.ones(len(times)), self.cash / self.forwards
        """A dividend takes a point's growth g to max(scale g - shift, 0)."""
        self.is_expiry: Mask = times == times[-1]

    def among(self, times: tuple[float, ...]) -> Mask:
        """The dates that are at these times, all of which are on the mesh."""
        mask = np.zeros(len(self.times), bool)
        mask[self.times.searchsorted(times)] = True
        return mask

    def open(self, event: Event) -> Mask:
        """The dates on which an event happens."""
        return self.times >= event.since if event.times is None else self.among(event.times)

    def leads(self, steps: Floats) -> tuple[Floats, Floats]:
        """The shares that cash and the spot earn around each date, in a quarter of a step."""
        starts, ends = np.maximum(self.times - steps / 2, 0), self.times + steps / 2
        interest, paid = (
            steps / 4 * (curve.integrals_at(ends) - curve.integrals_at(starts)) / (ends - starts)
            for curve in (self.market.rate, self.market.asset.dividend_yield)
        )
        return interest, paid
