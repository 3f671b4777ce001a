"""States that lie on an edge of what a grid holds."""

import math

import pytest
from scipy import integrate, stats

from tests import builders as b

GRIDS = pytest.mark.parametrize("method", ["conditional_pde", "finite_difference"])


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference", "monte_carlo"])
@pytest.mark.parametrize("right", ["call", "put"])
def test_a_lookback_struck_at_the_spot_has_the_delta_of_one_beside_it(right, method):
    """Beyond its strike it is a line in the spot, whose slope its price gives."""
    contract, side = b.lookback(right, "continuous", strike=100), 1 if right == "call" else -1
    market = {"spot": 100, "rate": 0.04}
    found = b.answer(contract, b.black_scholes(0.2), market, method, greeks=["delta"])
    slope = found.price.value / 100 + side * math.exp(-0.04)
    b.assert_within_error(found.greeks["delta"], slope, 0.02, found.price.error / 100)


@GRIDS
@pytest.mark.parametrize("kind", ["digital", "vanilla"])
def test_a_cash_dividend_brings_a_low_strike_within_reach(kind, method):
    deviation = 0.2 * 0.5**0.5

    def after(z):
        left = max(100 * math.exp(deviation * z - deviation**2 / 2) - 90, 1e-300)
        below = -math.log(left) / deviation + deviation / 2
        held = left * stats.norm.cdf(below - deviation) if kind == "vanilla" else 0
        return stats.norm.pdf(z) * (stats.norm.cdf(below) - held)

    expected, _ = integrate.quad(after, -8, 1, points=[-0.675, -0.6], limit=200)
    market = {"spot": 100, "dividends": [{"time": 0.5, "cash": 90}]}
    found = b.price(b.vanilla("put", 1, type=kind), b.black_scholes(0.2), market, method)
    b.assert_within_error(found, expected, 0.02)
