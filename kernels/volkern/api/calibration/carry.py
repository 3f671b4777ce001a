"""The spot, the rate and the forwards that go with a chain's quotes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from volkern.api.clock import Clock
from volkern.api.curves import odd_first_forward, rate_curve
from volkern.calibration.chain import Chain
from volkern.devices.device import Floats
from volkern.market.curve import Curve
from volkern.market.market import Asset, Dividend
from volkern.messages import Notice
from volkern_schema.calibration import CalibrateRequest
from volkern_schema.problems import refusal

_NEAREST_PAIRS = 8
_VAGUE_RATE = 0.005


class Pairs(NamedTuple):
    """One expiry's calls and puts at the same strikes, nearest the money first."""

    years: float
    strikes: Floats
    calls: Floats
    puts: Floats
    weights: Floats


class Carry(NamedTuple):
    spot: float
    rate: Curve
    forwards: dict[float, float]
    dividends: tuple[Dividend, ...]
    inferred: list[Notice]
    warnings: list[Notice]

    def at(self, years: Floats) -> tuple[Floats, Floats]:
        """The forwards and the discount factors at these times. An unknown forward is NaN."""
        times, places = np.unique(years, return_inverse=True)
        by_time = [
            (self.forwards.get(t, math.nan), math.exp(-self.rate.integral(t)))
            for t in times.tolist()
        ]
        return np.array(by_time)[places, 0], np.array(by_time)[places, 1]

    def moved_from(self, earlier: "Carry") -> float:
        """The largest change in a forward, as a share of the spot."""
        changes = (abs(f - earlier.forwards.get(t, f)) for t, f in self.forwards.items())
        return max(changes, default=0.0) / self.spot

    def market(self, until: float = math.inf) -> dict[str, Any]:
        """The `market` of a price request, with the forwards up to `until` years."""
        points = list(zip(self.rate.times[1:], self.rate.integrals[1:], strict=True))
        curve = [{"time": t, "zero_rate": total / t} for t, total in points]
        forwards = [
            {"time": t, "forward": f} for t, f in sorted(self.forwards.items()) if t <= until
        ]
        dividends = [
            {"time": time} | ({"cash": cash} if cash else {"fraction": fraction})
            for time, cash, fraction in self.dividends
        ]
        return ({"dividends": dividends} if dividends else {}) | {
            "spot": self.spot,
            "rate": curve if len(curve) > 1 else curve[0]["zero_rate"],
            "forwards": forwards,
            "forwards_spot": self.spot,
        }


def _by_expiry(quotes: Any) -> list[Any]:
    return np.split(quotes, np.flatnonzero(np.diff(quotes["years"])) + 1)


def _stated(quotes: Any, name: str) -> dict[float, float]:
    """The median of one of the chain's columns, for each expiry that has values in it."""
    known = quotes[np.isfinite(quotes[name]) & ((quotes[name] > 0) | (name != "forward"))]
    return {
        float(smile["years"][0]): float(np.median(smile[name]))
        for smile in _by_expiry(known)
        if smile.size
    }


def pairs(quotes: Any, premiums: Any = 0.0) -> Iterator[Pairs]:
    quotes = quotes.copy()
    quotes["bid"] -= premiums
    quotes["ask"] -= premiums
    for smile in _by_expiry(quotes[np.isfinite(quotes["bid"])]):
        calls, puts = smile[smile["side"] > 0], smile[smile["side"] < 0]
        strikes, i, j = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
        if strikes.size:
            call, put = ((side["bid"] + side["ask"]) / 2 for side in (calls[i], puts[j]))
            widths = sum(side["ask"] - side["bid"] for side in (calls[i], puts[j]))
            guess = np.median((strikes + call - put)[np.argsort(abs(call - put))[:5]])
            order = np.argsort(abs(np.log(strikes / abs(guess))))
            weights = 1 / (widths + 1e-4 * strikes.mean()) ** 2
            yield Pairs(
                float(smile["years"][0]),
                *(column[order] for column in (strikes, call, put, weights)),
            )


def to_money(request: CalibrateRequest, chain: Chain) -> None:
    """Turns prices in units of the underlying into money, in place. Such a price is that many spots
    today, or forwards at expiry."""
    quotes = chain.quotes
    level = np.where(
        quotes["forward"] > 0, quotes["forward"], request.spot or chain.spot or math.nan
    )
    if request.price_unit:
        chain.in_underlying = request.price_unit == "underlying"
    elif not chain.in_underlying:
        intrinsic = quotes["side"] * (level - quotes["strike"])
        deep = (intrinsic > 0.02 * level) & np.isfinite(quotes["ask"])
        chain.in_underlying = bool(
            deep.any()
            and np.median(quotes["ask"][deep] / intrinsic[deep] * np.sqrt(level[deep]))
            < 1
            < 0.1 * level[deep].min()
        )
    if not chain.in_underlying:
        return
    if not request.price_unit:
        chain.infer("price_unit", "Prices are taken to be in units of the underlying.")
    if not np.isfinite(level).all():
        raise refusal(
            "spot", "is needed to turn prices in units of the underlying into money. Give `spot`."
        )
    spot = request.spot or chain.spot or _spot_from(_stated(quotes, "forward"))
    quotes["bid"] *= spot
    quotes["ask"] *= spot
    if np.isfinite(quotes["rate"]).any() and not np.nan_to_num(quotes["rate"]).any():
        quotes["rate"] = math.nan
        chain.infer("rate", "The file's rate of 0 is taken as the coin's, and not the money's.")


def looks_american(chain: Chain, carry: Carry) -> bool | None:
    """Whether the deep puts show the options to be American, or None if there are too few. A deep
    European put can be worth less than its exercise value, and an American cannot."""
    shortfalls = []
    for smile in pairs(chain.quotes):
        deep = smile.calls < carry.forwards.get(smile.years, 0) - 1.004 * carry.spot
        shortfalls += (smile.strikes - carry.spot - smile.puts)[deep].tolist()
    return bool(np.median(shortfalls) < 0.002 * carry.spot) if len(shortfalls) >= 5 else None


def _spot_from(forwards: dict[float, float]) -> float:
    """The spot that the first forwards imply when they are extended back to today."""
    times = sorted(forwards)[:3]
    if len(times) < 2:
        return forwards[times[0]]
    return math.exp(np.polyfit(times, np.log([forwards[t] for t in times]), 1)[1])


def _doubts_of_spot(spot: float, rate: Curve, forwards: dict[float, float]) -> list[Notice]:
    """The forwards absorb a wrong spot, so the fit looks as good, while its Greeks are wrong."""
    yields = {t: (rate.integral(t) - math.log(f / spot)) / t for t, f in sorted(forwards.items())}
    if not (yields and (implies := odd_first_forward(_curve(yields)))):
        return []
    message = (
        f"From the spot of {spot:g}, {implies}. Give the right `spot`, or any `dividends` that are "
        "due by then."
    )
    return [Notice("forwards_far_from_spot", message)]


def _with_dividends(
    forwards: dict[float, float], dividends: tuple[Dividend, ...]
) -> dict[float, float]:
    """About what the forwards would be if these dividends were not paid."""
    for time, cash, fraction in reversed(dividends):
        forwards = {t: (f + cash) / (1 - fraction) if t >= time else f for t, f in forwards.items()}
    return forwards


def _parity_rate(by_expiry: list[Pairs], american: bool) -> tuple[float, float]:
    """One rate, and its standard error, from the slope of call less put in the strike. A short
    expiry says almost nothing about it, and weighs accordingly. For Americans it takes low
    strikes, where neither side is likely to be exercised early."""
    rates, precisions = [], []
    for years, strikes, calls, puts, weights in by_expiry:
        logs = np.log(strikes / strikes[0])
        near = abs(logs + 0.1 + 0.35 * years**0.5) < 0.15 if american else abs(logs) < 0.2
        near[:4] |= not american
        if near.sum() >= 4:
            slope, slope_variance = (
                part.flat[0]
                for part in np.polyfit(
                    strikes[near], (puts - calls)[near], 1, w=np.sqrt(weights[near]), cov=True
                )
            )
            if slope > 0:
                rates.append(-math.log(slope) / years)
                rate_variance = slope_variance / (slope * years) ** 2
                precisions.append(1 / (rate_variance + (2e-4 / years) ** 2 + 1e-7))
    if not rates:
        return 0.0, math.inf
    return float(np.average(rates, weights=precisions)), sum(precisions) ** -0.5


def _curve(rates: dict[float, float]) -> Curve:
    if len(set(rates.values())) == 1:
        return Curve.flat(next(iter(rates.values())))
    return Curve((0.0, *rates), (0.0, *(rate * t for t, rate in rates.items())))


def estimate(request: CalibrateRequest, chain: Chain, premiums: Any = 0.0) -> Carry:
    """The spot, the rate and the forwards of a chain. Given values come first, then the chain's
    columns, then put-call parity."""
    quotes, inferred, warnings = chain.quotes, list[Notice](), list[Notice]()
    by_expiry, forwards = list(pairs(quotes, premiums)), _stated(quotes, "forward")
    spot = request.spot or chain.spot
    if request.rate is not None:
        rate = rate_curve(request.rate, "rate", Clock(chain.today, "ACT/365F"))
    elif stated := _stated(quotes, "rate"):
        rate = _curve(stated)
    elif chain.in_underlying and forwards:
        spot = spot or _spot_from(forwards)
        rate = _curve({t: math.log(forward / spot) / t for t, forward in forwards.items()})
        inferred.append(Notice(code="rate", message="The rate is the growth of the forwards."))
    else:
        value, stderr = _parity_rate(by_expiry, bool(chain.american))
        rate = Curve.flat(value if stderr < 4 * _VAGUE_RATE and abs(value) < 0.5 else 0.0)
        message = f"The rate, {rate.integral(1):.2%}, is from put-call parity."
        if stderr >= 4 * _VAGUE_RATE or abs(value) >= 0.5:
            message = "The quotes do not show the rate, so it is taken as 0."
        vague = stderr > _VAGUE_RATE or chain.american
        if vague:
            warnings.append(Notice(code="rate", message=f"{message} Give `rate` to set it."))
        else:
            inferred.append(Notice(code="rate", message=message))
    for years, strikes, calls, puts, _ in by_expiry:
        if years in forwards:
            continue
        implied = strikes + (calls - puts) * math.exp(rate.integral(years))
        if (forward := float(np.median(implied[:_NEAREST_PAIRS]))) > 0:
            forwards[years] = forward
    if not spot and not forwards:
        raise refusal("spot", "is not in the chain, and nothing there implies it. Give `spot`.")
    if not (request.spot or chain.spot):
        spot = spot or _spot_from(_with_dividends(forwards, chain.dividends))
        inferred.append(
            Notice(code="spot", message=f"The spot, {spot:.6g}, is from the first forwards.")
        )
    assert spot
    for years, forward in _with_dividends(forwards, chain.dividends).items():
        if abs(math.log(forward / spot)) > 0.1 + 0.5 * years:
            raise refusal(
                "spot",
                f"is {spot:g}, but the quotes imply a forward of {forwards[years]:.6g} in "
                f"{365 * years:.0f} days. "
                "Give the right `spot` or `price_unit`.",
            )
    warnings += _doubts_of_spot(spot, rate, _with_dividends(forwards, chain.dividends))
    lacking = sorted(set(quotes["years"].tolist()) - set(forwards))
    yields = _stated(quotes, "dividend_yield")
    if request.dividend_yield is not None and not lacking:
        raise refusal("dividend_yield", "has no use: the chain gives every forward. Leave it out.")
    if request.dividend_yield is not None or yields or not forwards:
        for years in lacking:
            dividend_yield = request.dividend_yield
            if dividend_yield is None:
                dividend_yield = yields.get(years, 0.0)
            asset = Asset(spot, rate, Curve.flat(dividend_yield), chain.dividends)
            forwards[years] = asset.net_forward(years)
        if lacking and request.dividend_yield is None and not (yields or chain.dividends):
            inferred.append(Notice(code="forwards", message="The forwards assume no dividends."))
    return Carry(spot, rate, forwards, chain.dividends, inferred, warnings)
