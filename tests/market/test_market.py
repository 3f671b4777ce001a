import datetime as dt
import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import volkern
from tests import builders as b
from volkern.api.clock import Clock

PEERS = {
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
month_ends = st.builds(
    lambda year, month, back: dt.date(year, month, 1) - dt.timedelta(back),
    st.integers(2020, 2040),
    st.integers(1, 12),
    st.integers(0, 3),
)
dates = st.dates(dt.date(2020, 1, 1), dt.date(2040, 1, 1)) | month_ends


@pytest.mark.parametrize("name", PEERS)
@given(dates, dates)
def test_day_counts_agree_with_quantlib(name, one, other):
    start, end = sorted((one, other))
    expected = PEERS[name].yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
    assert Clock(start, name).years(end, "") == pytest.approx(expected, abs=1e-12)


def test_date_times_count_hours_and_zones():
    market = b.market(valuation_date="2026-03-13T10:00:00-04:00")
    found = b.answer(b.vanilla(expiry="2026-03-13T20:00:00Z"), market=market)
    assert found.details["expiry"] == pytest.approx(6 / 24 / 365)


def test_an_expiry_with_no_time_of_day_is_questioned_where_today_has_one():
    market = b.market(valuation_date="2026-03-13T10:00:00-04:00")
    row = {"market": market, "right": "put", "strike": 100, "expiry": "2026-03-16"}
    for answer in (
        b.answer(b.vanilla(expiry=row["expiry"]), market=market),
        b.ENGINE.price_chain(row | {"model": b.STANDARD}),
        b.ENGINE.implied_vol(row | {"price": 1, "expiry": np.array([row["expiry"]], "M8[ns]")}),
    ):
        assert [warning.code for warning in answer.warnings] == ["expiry_at_midnight"]
    assert not b.answer(b.vanilla(expiry="2026-03-16T16:00:00-04:00"), market=market).warnings
    with pytest.raises(volkern.RequestError, match="Give the time of expiry"):
        b.answer(b.vanilla(expiry="2026-03-13"), market=market)


@pytest.mark.parametrize(
    ("today", "expiry", "other"),
    [("2026-01-15", "2026-03-30", "the dividend"), ("2026-01-30", "2026-01-31", "today")],
)
def test_a_chain_refuses_an_expiry_that_its_day_count_merges(today, expiry, other):
    dividends = [{"time": "2026-03-31", "fraction": 0.05}]
    market = b.market(valuation_date=today, day_count="30E/360", dividends=dividends)
    row = {"model": b.STANDARD, "market": market, "right": "put", "strike": 100}
    with pytest.raises(volkern.RequestError, match=rf"expiry\[1\]: has the same time as {other}"):
        b.ENGINE.price_chain(row | {"expiry": ["2026-03-31", expiry]})


def test_a_curve_is_linear_in_log_discount_and_flat_forward_beyond_its_end():
    curve = [{"time": 1, "zero_rate": 0.02}, {"time": 2, "zero_rate": 0.03}]
    for expiry, integral in ((0.5, 0.01), (1.5, 0.04), (4, 0.14)):
        found = b.answer(b.vanilla(expiry=expiry), market=b.market(rate=curve))
        assert found.details["discount"] == pytest.approx(math.exp(-integral))


@pytest.mark.parametrize(
    "dividends", [[], [{"time": 0.3, "cash": 2}, {"time": 0.8, "fraction": 0.03}]]
)
@pytest.mark.parametrize(("expiry", "forward"), [(0.5, 99.0), (1.0, 97.5)])
def test_a_forward_curve_is_honoured(dividends, expiry, forward):
    forwards = [{"time": 0.5, "forward": 99}, {"time": 1, "forward": 97.5}]
    market = {"spot": 100, "rate": 0.05, "forwards": forwards, "dividends": dividends}
    call, put = (b.price(b.vanilla(right, 95, expiry), market=market) for right in ("call", "put"))
    expected = math.exp(-0.05 * expiry) * (forward - 95)
    b.assert_within_error(b.total((1, call), (-1, put)), expected, at_most=0.02)


def test_greeks_and_ladders_hold_the_implied_yield_still():
    implied = {
        "spot": 100,
        "rate": 0.05,
        "forwards": [{"time": 1, "forward": 100 * math.exp(0.03)}],
    }
    one, other = (b.request(market=m, greeks=["delta", "rho"]) for m in (implied, b.market()))
    ladders = [b.ENGINE.scenarios({"request": r, "spot_shifts": [0.1]}) for r in (one, other)]
    b.assert_within_error(*(ladder.prices[0][0] for ladder in ladders), 1e-9)
    for name in ("delta", "rho"):
        b.assert_within_error(*(ladder.greeks[name][0][0] for ladder in ladders), 1e-4)


@pytest.mark.parametrize("method", ["conditional_pde", "monte_carlo"])
def test_a_dividend_larger_than_the_spot_leaves_zero(method):
    market = b.market(dividends=[{"time": 0.1, "cash": 500}])
    b.assert_within_error(b.price(market=market, method=method), 100 * math.exp(-0.05), 0.01)


def test_the_dividend_comes_before_a_fixing_on_its_date():
    market = b.market(rate=0, dividend_yield=0, dividends=[{"time": 0.1 + 0.2, "cash": 10}])
    contract = b.asian(strike=50, fixings=[0.3, 1.0])
    b.assert_within_error(b.price(contract, b.black_scholes(0), market), 40, 1e-3)


def test_a_later_payment_is_discounted_further():
    expected = b.price().value * math.exp(-0.05 * 0.5)
    b.assert_within_error(b.price(b.vanilla(payment=1.5)), expected, 1e-9, 1e-11)
