"""Implied vols: of prices from closed forms, QuantLib and quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import volkern
from tests import builders as b
from tests import quantlib

CASH = b.market(dividend_yield=0, dividends=[{"time": 0.5, "cash": 4}])


def implied(market=None, **columns):
    given = {"right": "put", "strike": 100, "expiry": 1} | columns
    return b.ENGINE.implied_vol({"market": market or b.market(), **given})


def black(side, spot, strike, vol, expiry, paid=0.02):
    deviation, forward = vol * expiry**0.5, spot * np.exp((0.05 - paid) * expiry)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    cdf = stats.norm.cdf
    gain = side * (forward * cdf(side * d1) - strike * cdf(side * (d1 - deviation)))
    return np.exp(-0.05 * expiry) * gain


def assert_holds(answer, vols, at_most, uncertainty=0.0):
    assert not answer.warnings and not any(answer.reason)
    assert max(answer.error) <= at_most
    assert (abs(np.array(answer.vol) - vols) <= np.array(answer.error) + uncertainty).all()


def test_europeans_give_back_their_vols():
    draws = np.random.default_rng(0)
    vol, expiry = np.exp(draws.uniform([[-5], [-7]], [[0.7], [2.5]], (2, 2000)))
    side, deviations = draws.choice([-1, 1], 2000), draws.uniform(-4, 12, 2000)
    strike = 100 * np.exp(0.03 * expiry + side * deviations * np.minimum(vol * expiry**0.5, 1))
    columns = {"right": np.where(side > 0, "call", "put"), "strike": strike, "expiry": expiry}
    assert_holds(implied(price=black(side, 100, strike, vol, expiry), **columns), vol, 1e-5)


def test_americans_give_back_quantlibs_vols():
    draws = np.random.default_rng(1)
    days, vols = draws.choice([10, 180, 1000], 24), draws.uniform(0.2, 1.5, 24)
    strikes = 100 * np.exp(draws.uniform(-0.6, 0.6, 24) * np.minimum(vols * (days / 365) ** 0.5, 1))
    rights = draws.choice(["call", "put"], 24)
    rows = zip(rights, strikes, days.tolist(), vols, strict=True)
    prices = [quantlib.american(right, k, d, vol=vol) for right, k, d, vol in rows]
    columns = {"right": rights, "strike": strikes, "expiry": days / 365, "price": prices}
    assert_holds(implied(exercise="american", **columns), vols, 1e-4, 2e-7)
    assert_holds(implied(exercise="american", tolerance=1e-6, **columns), vols, 1e-6, 2e-7)


def test_an_american_just_outside_the_exercise_region_has_a_vol():
    price = quantlib.american("put", 127, vol=0.2)
    assert 27 < price < 27.02
    assert_holds(implied(strike=127, exercise="american", price=price), 0.2, 1e-4, 1e-6)


@pytest.mark.parametrize(
    ("side", "exercise"), [(1, "european"), (-1, "european"), (1, "american")], ids=str
)
def test_cash_dividends_give_back_the_vol_of_a_quadrature(side, exercise):
    def value(strike, vol):
        def on_the_date(z):
            spot = 100 * math.exp((0.05 - vol**2 / 2) * 0.5 + vol * 0.5**0.5 * z)
            held = black(side, max(spot - 4, 1e-9), strike, vol, 0.5, paid=0)
            return stats.norm.pdf(z) * max(held, (spot - strike) * (exercise == "american"))

        return math.exp(-0.025) * integrate.quad(on_the_date, -8, 8, epsabs=1e-7)[0]

    strikes, vols = [90, 115], [0.35, 0.2]
    columns = {"right": "call" if side > 0 else "put", "strike": strikes, "exercise": exercise}
    assert_holds(implied(CASH, price=list(map(value, strikes, vols)), **columns), vols, 1e-4, 1e-7)


@pytest.mark.parametrize(
    ("columns", "why"),
    [
        ({"strike": 130, "price": 25}, "below the intrinsic"),
        ({"price": -1}, "below the intrinsic"),
        ({"strike": 130, "price": 29.9, "exercise": "american"}, "below the intrinsic"),
        ({"strike": 130.1, "price": 30.1, "exercise": "american"}, "any low vol"),
        ({"strike": 80, "price": 0}, "any low vol"),
        ({"price": 96}, "upper bound"),
        ({"price": 100, "exercise": "american"}, "upper bound"),
        ({"right": "call", "price": 98.1}, "upper bound"),
        ({"price": 99.9, "exercise": "american"}, "a vol above 5"),
        ({"expiry": 0, "price": 1}, "expires today"),
        # With no vol, the put is best exercised just after the dividend, for 20.9377.
        ({"market": CASH, "strike": 120, "price": 20.93, "exercise": "american"}, "below the"),
    ],
    ids=str,
)
def test_a_price_that_no_vol_gives_says_why(columns, why):
    answer = implied(**columns)
    assert (answer.vol, answer.error) == ([None], [None]) and why in answer.reason[0]


def test_rows_with_a_vol_and_without_keep_their_order():
    prices = [black(-1, 100, 100, 0.3, 1), 0, quantlib.american("put", vol=0.4)]
    styles = ["european", "european", "american"]
    answer = volkern.implied_vol(
        {"market": b.market(), "right": "put", "strike": 100, "expiry": 1}
        | {"exercise": styles, "price": prices}
    )
    assert answer.vol == [pytest.approx(0.3), None, pytest.approx(0.4, abs=1e-4)]
    assert list(answer.to_frame()) == ["vol", "vol_error", "reason"]
    assert "any low vol" in str(answer).splitlines()[2]


def test_a_vol_that_rounding_blurs_is_warned_of():
    answer = implied(strike=200, price=black(-1, 100, 200, 0.1, 1), tolerance=1e-6)
    assert abs(answer.vol[0] - 0.1) <= answer.error[0] < 1e-2
    assert [notice.code for notice in answer.warnings] == ["tolerance_not_met"]


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"price": [5, None]}, "price[1]"),
        ({"price": [5, 6], "strike": [100]}, "price"),
        ({"right": ["put", "straddle"]}, "right[1]"),
        ({"strike": [0]}, "strike[0]"),
        ({"market": {"spot": [100, 90]}}, "market.spot"),
    ],
    ids=str,
)
def test_a_bad_column_is_refused_by_its_row(changes, field):
    with pytest.raises(volkern.RequestError) as caught:
        implied(**{"price": 5} | changes)
    assert [fault.field for fault in caught.value.errors] == [field]
