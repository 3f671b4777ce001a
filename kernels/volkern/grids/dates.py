"""What one market makes of a mesh of dates. It serves every grid and model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.market.curve import Curve
from volkern.market.market import Market
from volkern.payoff.program import Event

Mask = NDArray[np.bool_]


class Frame(NamedTuple):
    """The forward that a grid follows: that of a market, on the dates before any time had passed.
    Bumps of rates and time thus keep the request's own frame, or they would slide levels across
    the cells and differentiate the grid's own error."""

    market: Market
    times: Floats


class Dates:
    """A mesh of dates in a market. Each array has a value for each date, from today to expiry."""

    def __init__(self, times: Floats, market: Market, frame: Frame | None) -> None:
        """A grid with a frame takes what happens at every moment on the dates alone. One with none
        stands still, and its method solves for those moments between the dates."""
        self.times, self.market, self.follows_forward = times, market, frame is not None
        self.discounts = np.exp(-market.rate.integrals_at(times))
        periods = times[1:] - times[:-1]
        self.steps = np.concatenate([periods[:1], (periods[1:] + periods[:-1]) / 2, periods[-1:]])
        """The mean length of the periods on each side."""
        self.cash, fractions, zeros = np.zeros((3, len(times)))
        for time, cash, fraction in market.dividends:
            date = times.searchsorted(time)
            self.cash[date], fractions[date] = cash, fraction
        self.has_dividend: Mask = (self.cash > 0) | (fractions > 0)
        self.is_expiry: Mask = times == times[-1]
        self.lags = self.lags_before = zeros
        """The time for which an event at every moment goes unwatched, after any dividend and before
        it. A dividend parts the two periods, so none follows one at expiry."""
        self.forwards: Floats = zeros + market.asset.spot
        self.forwards_before = self.forwards
        """The spot at x = 0, after any dividend and before it."""
        self.slides = zeros
        """How far in x the market falls behind the frame, by the next date."""
        if frame:
            self.lags = np.where(self.has_dividend, np.append(periods, 0), self.steps)
            self.lags_before = np.append(periods[:1], periods)
            self.forwards = frame.market.asset.forwards(tuple(frame.times.tolist()))
            self.forwards_before = self.forwards / (1 - fractions)
            behind = np.log(self.forwards / market.asset.forwards(tuple(times.tolist())))
            self.slides = np.append(behind[:-1] - behind[1:], 0)
        self.scales, self.shifts = zeros + 1 if frame else 1 - fractions, self.cash / self.forwards
        """A dividend takes a point's growth g to max(scale g - shift, 0)."""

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
        if not self.follows_forward:
            return self.lags, self.lags
        curves = self.market.rate, self.market.asset.dividend_yield
        interest, paid = (steps / 4 * self._lesser_rates(curve, steps / 2) for curve in curves)
        return interest, paid

    def _lesser_rates(self, curve: Curve, spans: Floats) -> Floats:
        """Of the rates over a span before each date and after it, the one nearer to zero. The best
        time to exercise can be at a bend, and a date there is not late."""
        now = curve.integrals_at(self.times)
        before = (now - curve.integrals_at(self.times - spans)) / spans
        after = (curve.integrals_at(self.times + spans) - now) / spans
        return np.asarray(np.median([before, after, 0 * now], axis=0))
