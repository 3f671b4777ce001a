"""A request's rates, yields and forwards as curves in years from today.

A fit's curves count from the day of the fit. On a later day they keep their forward rates, as under
theta, and their first points lie in the past.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import volkern_schema as schema
from volkern.api.clock import Clock
from volkern.market.curve import SAME_TIME, Curve
from volkern.market.market import Asset
from volkern_schema.problems import refusal

MAX_EXPONENT = 20  # keeps every forward within the range of float32
_STALE_SPOT, _ODD_YIELD = 0.01, 0.1
"""How far the first forward may lie from where the later ones point: by a spot that was read a
little apart from them, and by a yield a year that ends with it."""


def since_fit(given: schema.Market, clock: Clock) -> float:
    """The years from `fitted_on` to today."""
    if not (given.fitted_on and clock.today):
        return 0.0
    return -clock.signed(given.fitted_on, "market.fitted_on")


def _future(times: Sequence[float | date], field: str, clock: Clock, why: str) -> tuple[float, ...]:
    years = clock.rising(times, field, why, ".time")
    if years and years[0] == 0:
        raise refusal(f"{field}[0].time", f"should be after today. {why}")
    return years


def rate_curve(
    given: float | list[schema.ZeroRate], field: str, clock: Clock, elapsed: float = 0.0
) -> Curve:
    """A curve whose numeric times count from `elapsed` years ago."""
    if not isinstance(given, list):
        return Curve.flat(given)
    dated = {isinstance(point.time, date) for point in given}
    if elapsed and len(dated) > 1:
        raise refusal(
            field, "mixes dates with years, which count from market.fitted_on. Use one kind."
        )
    times = _future([point.time for point in given], field, clock, "Leave that point out.")
    integrals = (point.zero_rate * t for point, t in zip(given, times, strict=True))
    curve = Curve((0.0, *times), (0.0, *integrals))
    return curve.later(elapsed) if elapsed and dated == {False} else curve


def implied_yield(given: schema.Market, asset: Asset, clock: Clock, elapsed: float) -> Curve:
    """The yield that, with the dividends, gives the market's forwards. `asset` has no yield yet."""
    assert given.forwards
    then = replace(clock, today=given.fitted_on) if elapsed else clock
    whens, field = [point.time for point in given.forwards], "market.forwards"
    times = _future(whens, field, then, "That is the spot.")
    points = list(enumerate(zip(times, (point.forward for point in given.forwards), strict=True)))
    if given.forwards_spot:
        seen = replace(asset, spot=given.forwards_spot)
        return _bootstrap(seen.later(-elapsed), points).later(elapsed)
    ahead = [(i, (t - elapsed, level)) for i, (t, level) in points if t - elapsed > SAME_TIME]
    if not ahead:
        raise refusal(field, "all lie in the past. Give later ones, or market.forwards_spot.")
    return _bootstrap(asset, ahead)


def odd_first_forward(yields: Curve) -> str | None:
    """A clause for a warning, if the yields that some forwards imply suggest another spot."""
    first, last = yields.times[1], yields.times[-1]
    usual = yields.average(first, last) if last > first else 0.0
    if abs(yields.integral(first) - usual * first) <= _STALE_SPOT + _ODD_YIELD * first:
        return None
    return f"the first forward implies a yield of {yields.average(0, first):.0%} a year"


def _bootstrap(asset: Asset, points: list[tuple[int, tuple[float, float]]]) -> Curve:
    """The yield through forwards, each with its place in the request, its time and its level."""
    times, integrals, before = [0.0], [0.0], asset.spot
    for place, (end, level) in points:
        start = times[-1]
        try:
            final = asset.forward(end)
            # What is left at `end` of each inflow, before the yield, and the share of the
            # period for which it pays that yield.
            flows = [(before * final / asset.forward(start), 1.0)] + [
                (
                    -dividend.cash * final / asset.forward(dividend.time),
                    (end - dividend.time) / (end - start),
                )
                for dividend in asset.dividends
                if dividend.cash and start < dividend.time <= end
            ]
            integrals.append(integrals[-1] + _period_yield(flows, level))
        except (ValueError, OverflowError, ZeroDivisionError):
            raise refusal(
                f"market.forwards[{place}]",
                "cannot be reached by any yield. Check the rate and dividends.",
            ) from None
        times.append(end)
        before = level
    return Curve(tuple(times), tuple(integrals))


def _period_yield(flows: list[tuple[float, float]], forward: float) -> float:
    without_cash = math.log(flows[0][0] / forward)
    if len(flows) == 1:
        return without_cash
    from scipy.optimize import brentq  # slow to import, and rarely needed

    def miss(integral: float) -> float:
        return sum(amount * math.exp(-integral * share) for amount, share in flows) - forward

    return float(brentq(miss, -MAX_EXPONENT, without_cash + 1, xtol=1e-15))
