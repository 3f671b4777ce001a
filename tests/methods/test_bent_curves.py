"""Where a forward bends within a step, it can carry the spot past a level or a boundary."""

import math

import pytest

from tests import builders as b
from tests.risk.books import book, underlying

HUMP = [{"time": t, "zero_rate": rate} for t, rate in ((0.1, 0.3), (0.2, 0), (1, 0))]
ON = underlying(b.black_scholes(0.12), rate=HUMP, dividend_yield=0)
PUT = b.barrier("up_out", 103, "continuous", "put")
METHODS = b.paths(), {"type": "finite_difference"}
GRIDS = "finite_difference", "conditional_pde"


@pytest.mark.parametrize("contract", [PUT, b.lookback("put", "continuous")])
def test_a_price_and_its_greeks_agree_with_a_grid(contract):
    asked = {"tolerance": 0.05, "greeks": ["delta", "theta"], "greek_tolerance": 0.1}
    found, truth = (b.answer(contract, ON["model"], ON["market"], m, **asked) for m in METHODS)
    b.assert_within_error(found.price, truth.price, 0.05)
    for name, greek in truth.greeks.items():
        b.assert_within_error(found.greeks[name], greek, 0.12 * abs(greek.value))


def test_buckets_and_days_that_pass_agree_with_a_grid():
    days = [{"days": count} for count in (10, 100)]
    request = book(
        PUT, on=ON, buckets=["rate"], scenarios=days, greek_tolerance=0.2, tolerance=0.05
    )
    found, truth = (
        b.ENGINE.risk(request | {"trades": [{"contract": PUT, "method": m}]}) for m in METHODS
    )
    for own, other in zip(found.scenarios, truth.scenarios, strict=True):
        b.assert_within_error(own.change, other.change, 0.2)
    size = max(abs(bucket.value) for bucket in truth.buckets["X"]["rate"])
    for own, other in zip(found.buckets["X"]["rate"], truth.buckets["X"]["rate"], strict=True):
        b.assert_within_error(own, other.value, 0.25 * size, other.error)


SPIKE = [(0.71, 0), (0.713, 0.02), (1.5, 0.02)]  # as forwards imply around a dividend
DIP = [(0.43, 0), (0.433, 0.04), (0.436, 0), (1.5, 0)]


@pytest.mark.parametrize(
    ("contract", "paid"),
    [
        (b.american("call", 90), SPIKE),
        (b.american("put"), DIP),
        (b.barrier("up_out", 112, "continuous"), SPIKE),
        (b.lookback("call", "continuous"), SPIKE),
    ],
)
def test_both_grids_agree_where_a_yield_is_paid_in_a_day(contract, paid):
    market = b.market(dividend_yield=[{"time": t, "zero_rate": sum_ / t} for t, sum_ in paid])
    model = b.black_scholes(0.15)
    truth = b.price(contract, model, market, "finite_difference", tolerance=1e-3)
    b.assert_within_error(b.price(contract, model, market, "conditional_pde"), truth, 0.01)


def test_both_grids_agree_on_the_buckets_of_a_flat_curve():
    flat = [{"time": time, "zero_rate": 0.003} for time in (0.036, 0.044, 0.07)]
    on = underlying(b.black_scholes(0.0786), rate=flat, dividend_yield=0.052)
    contract = b.barrier("down_in", 99.67, "continuous", "call")
    contract |= {"strike": 101.64, "expiry": 0.066, "rebate": 1}
    trades = ({"contract": contract, "method": {"type": m}} for m in GRIDS)
    request = book(on=on, buckets=["rate"], greeks=[])
    truths, buckets = (
        b.ENGINE.risk(request | {"trades": [t]}).buckets["X"]["rate"] for t in trades
    )
    for bucket, truth in zip(buckets, truths, strict=True):
        b.assert_within_error(bucket, truth.value, 0.01, truth.error)


@pytest.mark.parametrize("method", GRIDS)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_a_deep_put_waits_just_until_the_rate_turns_positive(method, tolerance):
    turn = 0.0118
    curve = [{"time": turn, "zero_rate": -0.002}, {"time": 0.2, "zero_rate": 0.02}]
    terms = b.american("put", 120) | {"expiry": 0.11}, b.black_scholes(0.1)
    price = b.price(*terms, b.market(rate=curve, dividend_yield=0), method, tolerance=tolerance)
    b.assert_within_error(price, 120 * math.exp(0.002 * turn) - 100, tolerance)
