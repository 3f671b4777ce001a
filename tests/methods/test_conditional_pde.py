import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import peers
from tests import builders as b
from tests import quantlib

PDE = "conditional_pde"
price, answer = (functools.partial(ask, method=PDE) for ask in (b.price, b.answer))


@pytest.mark.parametrize("edge", b.EDGES)
def test_edges_agree_with_the_formula(edge):
    contract = b.vanilla("call", 102)
    found = b.price(contract, b.EDGES[edge], method=PDE)
    b.assert_within_error(found, b.price(contract, b.EDGES[edge]), 0.01)


@pytest.mark.parametrize("edge", b.EDGES)
def test_americans_at_the_edges_hold_against_finer_sizes(edge, monkeypatch):
    monkeypatch.setattr("volkern.methods.method.PATIENT_WORK", 1e9)
    rough, fine = (
        b.price(b.american(strike=104), b.EDGES[edge], method=PDE, tolerance=t)
        for t in (0.03, 0.008)
    )
    b.assert_within_error(rough, fine, 0.03)
    assert fine.value + fine.error >= max(4, b.price(b.vanilla(strike=104), b.EDGES[edge]).value)


@settings(max_examples=25)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(0.05, 0.8),
    st.floats(0.005, 0.12),
    st.floats(0.005, 0.12),
    st.floats(-1.5, 1.5),
    st.sampled_from([7, 365, 1825]),
)
def test_black_scholes_americans_agree_with_quantlib(right, vol, rate, paid, distance, days):
    strike = 100 * math.exp(distance * vol * math.sqrt(days / 365))
    market = b.market(rate=rate, dividend_yield=paid)
    found = b.price(
        b.american(right, strike, days / 365),
        b.black_scholes(vol),
        market,
        PDE,
        tolerance=1e-3,
    )
    expected = quantlib.american(right, strike, days, vol=vol, rate=rate, dividend_yield=paid)
    b.assert_within_error(found, expected, 1e-3, 1e-6)


@pytest.mark.parametrize(
    ("model", "expiry"),
    [
        (b.heston(0, 300, 0.04, 0), 30),
        (b.heston(1, 300, 0, 0.05), 1),
        (b.heston(kappa=0), 30),
        (b.heston(1, 20, 0.04, 0.8, 0.5), 0.1),
        (b.heston(4, 0, 0, 0), 10),
    ],
)
def test_fast_reversion_and_great_variance_agree_with_the_formula(model, expiry):
    contract = b.vanilla(strike=101, expiry=expiry)
    b.assert_within_error(b.price(contract, model, method=PDE), b.price(contract, model), 0.01)


def test_more_variance_than_a_grid_holds_is_refused():
    body = b.request(b.vanilla(expiry=30), b.heston(25, 0, 0, 10, 0), method=PDE)
    assert b.refusal(body).field == "model"


def test_an_american_call_is_a_put_in_the_dual_model():
    """It also has kappa below rho sigma, where the call's own measure does not revert."""
    model, dual = b.heston(0.06, 0.5, 0.09, 0.7, 0.5), b.heston(0.06, 0.15, 0.3, 0.7, -0.5)
    call = price(b.american("call", 95), model, b.market(rate=0.02, dividend_yield=0.07))
    put = price(b.american("put", 100), dual, b.market(spot=95, rate=0.07, dividend_yield=0.02))
    b.assert_within_error(call, put, 0.01)


def test_a_call_with_no_dividends_is_never_exercised():
    market = b.market(dividend_yield=0)
    found = answer(b.american("call"), b.SVCJ, market, boundary=True)
    b.assert_within_error(found.price, b.price(b.vanilla("call"), b.SVCJ, market), 0.01)
    assert {spot for row in found.boundary.spots[:-1] for spot in row} == {None}


def test_a_put_with_cash_dividends_agrees_with_quantlib():
    """Its finite differences are of first order in time, so they are extrapolated."""
    model, dividends = b.heston(0.06, 2, 0.06, 0.4, -0.5), [(73, 2.0), (219, 2.0)]
    process = peers.heston_process(model, 0.05, 0.02)
    low, high = (
        peers.american(process, "put", 100, 365, (n, 300, 40), dividends) for n in (50, 100)
    )
    market = b.market(dividends=[{"time": day / 365, "cash": cash} for day, cash in dividends])
    b.assert_within_error(price(b.american(), model, market), 2 * high - low, 0.01, abs(high - low))


def test_deep_in_the_exercise_region_the_greeks_are_the_payoffs():
    found = answer(b.american(strike=150), greeks=["delta", "gamma", "theta", "vega"])
    b.assert_within_error(found.price, 50, 1e-6)
    for name, expected in {"delta": -1, "gamma": 0, "theta": 0, "vega": 0}.items():
        b.assert_within_error(found.greeks[name], expected, 1e-4)


def quantlib_boundary(right, days, low, high, **market):
    """The square root of the time value is nearly straight in the spot."""
    side = 1 if right == "call" else -1

    def root(spot):
        worth = quantlib.american(right, days=days, spot=spot, **market)
        return math.sqrt(max(worth - side * (spot - 100), 0))

    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if (root(middle) > 0.01) == (side > 0) else (low, middle)
    return low + side * 0.1 * root(low) / (root(low - side * 0.1) - root(low))


@pytest.mark.parametrize(
    ("right", "paid", "bracket"), [("put", 0.02, (40, 100)), ("call", 0.08, (100, 200))]
)
def test_the_black_scholes_boundary_agrees_with_quantlib(right, paid, bracket):
    asked = {"times": [0, 0.4, 0.8]}
    market = b.market(dividend_yield=paid)
    found = b.answer(b.american(right), b.black_scholes(), market, PDE, boundary=asked).boundary
    for time, [spot], [error] in zip(found.times, found.spots, found.errors, strict=True):
        expected = quantlib_boundary(right, round(365 * (1 - time)), *bracket, dividend_yield=paid)
        assert abs(spot - expected) <= error < 0.01 * spot


def test_the_heston_boundary_is_ordered_and_is_where_the_time_value_ends():
    found = answer(b.american(), boundary=True).boundary
    spots, errors = np.array(found.spots), np.array(found.errors)
    assert (np.diff(spots, axis=0) > 0).all()
    assert (np.diff(spots[:-1], axis=1) < 0).all()
    assert errors.max() < 2.5
    column = found.variances.index(0.04)
    edge, error = spots[0, column], errors[0, column]
    inside, outside = (
        price(b.american(), market=b.market(spot=s)) for s in (edge - error, edge + 2)
    )
    assert inside.value == pytest.approx(100 - edge + error)
    assert outside.value - outside.error > 100 - edge - 2


def test_negative_rates_give_a_put_two_boundaries():
    market, model = b.market(rate=-0.01, dividend_yield=-0.05), b.black_scholes(0.1)
    found = answer(b.american(), model, market, boundary={"times": [0]})
    [[[(low, high)]]] = found.boundary.regions
    assert 20 < low < 30 < 80 < high < 100

    def time_value(spot):
        worth = price(b.american(), model, market | {"spot": spot}, tolerance=1e-3)
        return worth.value - worth.error - (100 - spot)

    assert time_value(low - 3) > 0 >= time_value(low + 1)
    assert time_value(high + 2) > 0 >= time_value(high - 1)


def test_a_straddle_has_a_region_on_each_side():
    found = answer(b.american("straddle"), market=b.market(dividend_yield=0.06), boundary=True)
    (zero, put), (call, endless) = found.boundary.regions[0][2]
    assert zero == 0 < put < 100 < call and endless is None
    apart = [price(b.american(r), market=b.market(dividend_yield=0.06)) for r in ("call", "put")]
    assert max(each.value for each in apart) < found.price.value < sum(each.value for each in apart)


def test_a_call_is_exercised_only_just_before_a_dividend():
    market = b.market(dividend_yield=0, dividends=[{"time": 0.6, "cash": 5}])
    found = answer(b.american("call"), market=market, boundary=True).boundary
    assert [t for t, row in zip(found.times, found.spots, strict=True) if row[0]] == [0.6, 1]


def test_a_given_grid_is_used():
    found = b.answer(b.american(), method={"type": PDE, "grid": 300}, tolerance=1e-3)
    assert found.details["grid"] == 300
    b.assert_within_error(found.price, price(b.american(), tolerance=2e-3), 0.03)
