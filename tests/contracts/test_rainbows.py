"""Weights and negative strikes only rewrite a rainbow."""

import math

import pytest
import QuantLib as ql

from tests import builders as b
from tests import quantlib

METHODS = "monte_carlo", pytest.param("conditional_pde", marks=pytest.mark.slow)
VOLS, CORRELATION = (0.2, 0.3), 0.5
LOGNORMAL = {
    "type": "multi_heston",
    "assets": [{"v0": vol**2, "kappa": 1, "theta": vol**2, "sigma": 0} for vol in VOLS],
    "correlation": [[1, CORRELATION, 0, 0], [CORRELATION, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
}


def rainbow(on, right, strike, weights, **more):
    return b.vanilla(right, strike, type="rainbow", on=on, weights=weights, **more)


def processes(*spots):
    return [quantlib.black_scholes_process(*terms) for terms in zip(VOLS, spots, strict=True)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("on", "peer"), [("min", ql.MinBasketPayoff), ("max", ql.MaxBasketPayoff)])
def test_weights_multiply_the_spots_of_a_max_or_a_min(method, on, peer):
    option = ql.BasketOption(peer(quantlib.payoff("call", 90)), quantlib.in_a_year())
    expected = quantlib.value(option, ql.StulzEngine(*processes(100, 110), CORRELATION))
    contract, market = rainbow(on, "call", 0.9, [0.02, 0.0025]), b.market(spot=[50, 440])
    price = b.price(contract, LOGNORMAL, market, method, tolerance=2e-4)
    b.assert_within_error(price, expected / 100, 2e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("exercise", ["european", pytest.param(4, marks=pytest.mark.slow)], ids=str)
def test_a_call_on_a_spread_with_a_negative_strike_is_a_put_on_its_opposite(method, exercise):
    def price(right, strike, weights):
        contract = rainbow("basket", right, strike, weights, exercise=exercise)
        return b.price(contract, LOGNORMAL, b.market(spot=[100, 110]), method, tolerance=0.05)

    b.assert_within_error(price("call", -8, [1, -1]), price("put", 8, [-1, 1]), 0.05)


def test_a_call_on_a_basket_that_cannot_reach_its_strike_is_a_forward():
    call, market = rainbow("basket", "call", -8, [1, 1]), b.market(spot=[100, 110])
    price = b.price(call, LOGNORMAL, market, tolerance=0.01)
    b.assert_within_error(price, 210 * math.exp(-0.02) + 8 * math.exp(-0.05), 0.01)


@pytest.mark.parametrize(
    ("strike", "weights", "field"),
    [(-1, None, "strike"), (1, [1, -1], "weights"), (1, [1], "weights")],
)
def test_a_max_takes_no_negative_terms(strike, weights, field):
    request = b.request(rainbow("max", "call", strike, weights), LOGNORMAL, b.market(spot=[1, 1]))
    assert b.refusal(request).field == f"contract.{field}"
