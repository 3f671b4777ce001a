"""A dividend on or just before expiry can drop the spot past a level that is always watched."""

import math

import numpy as np
import pytest

from tests import builders as b
from tests.risk.books import book, underlying

VOL, RATE, FRACTION, LEVEL = 0.1, 0.07, 0.03, 93
PUT = b.barrier("down_out", LEVEL, "continuous", "put")


def survivors(start, end, time):
    """The density of the log spot at `end`, on paths that stay above the level."""
    variance, edge = VOL**2 * time, math.log(LEVEL)
    free = np.exp(-((end - start - RATE * time + variance / 2) ** 2) / (2 * variance))
    stays = -np.expm1(-2 * (start - edge) * (end - edge) / variance)
    return free * stays / math.sqrt(2 * math.pi * variance)


def put_by_quadrature(gap, fraction=FRACTION):
    """With the dividend that long before expiry."""
    points, weights = np.polynomial.legendre.leggauss(900)
    rises = (points + 1) / 2
    spots, widths = math.log(LEVEL) + 0.4 * rises, 0.4 * weights / 2
    values = np.maximum(100 - np.exp(spots), 0)
    if gap:
        values = survivors(spots[:, None], spots, gap) @ (widths * values)
    before = survivors(math.log(100), spots - math.log(1 - fraction), 1 - gap)
    return math.exp(-RATE) * (widths * before) @ values


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference"])
@pytest.mark.parametrize("gap", [0, 0.0005, 0.002])
def test_a_knock_out_matches_quadrature(method, gap):
    dividends = [{"time": 1 - gap, "fraction": FRACTION}]
    market = b.market(rate=RATE, dividend_yield=0, dividends=dividends)
    price = b.price(PUT, b.black_scholes(VOL), market, method)
    b.assert_within_error(price, put_by_quadrature(gap), 0.01, uncertainty=1e-5)


@pytest.mark.parametrize("contract", [PUT, b.lookback(monitoring="continuous")])
def test_both_grids_agree_under_heston(contract):
    model, market = (
        b.heston(0.02, 1.5, 0.03, 0.3),
        b.market(dividends=[{"time": 1, "fraction": 0.03}]),
    )
    truth = b.price(contract, model, market, "finite_difference", tolerance=1e-3)
    b.assert_within_error(b.price(contract, model, market, "conditional_pde"), truth, 0.01)


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference"])
@pytest.mark.parametrize(("gap", "fraction"), [(0, 0.002), (0.003, 0.005), (0.2, 0.002)])
def test_the_slope_in_a_small_dividend_matches_quadrature(method, gap, fraction):
    on = underlying(
        b.black_scholes(VOL),
        rate=RATE,
        dividend_yield=0,
        dividends=[{"time": 1 - gap, "fraction": fraction}],
    )
    request = book(on=on, buckets=["dividend"], greeks=[], greek_tolerance=0.2)
    request["trades"] = [{"contract": PUT, "method": {"type": method}}]
    [slope] = b.ENGINE.risk(request).buckets["X"]["dividend"]
    up, down = (put_by_quadrature(gap, fraction + by) for by in (1e-6, -1e-6))
    truth = (up - down) / 2e-6
    b.assert_within_error(slope, truth, 0.2 * abs(truth))


def test_a_dividend_slides_a_digitals_jump_across_the_cells():
    model = b.heston(0.02176, 7.824, 0.01843, 1.5986, -0.5513)
    dividends = [{"time": time, "cash": 0.4191} for time in (0.03955, 0.10943)]
    on = underlying(model, rate=-0.0203, dividend_yield=-0.0298, dividends=dividends)
    digital = b.vanilla("call", 100.1457, 0.11034, type="digital")
    request = book(on=on, buckets=["dividend"], greeks=[], greek_tolerance=0.15, tolerance=0.05)
    trades = (
        {"contract": digital, "method": {"type": m}}
        for m in ("finite_difference", "conditional_pde")
    )
    slope, truth = (
        b.ENGINE.risk(request | {"trades": [t]}).buckets["X"]["dividend"][1] for t in trades
    )
    b.assert_within_error(slope, truth.value, 0.03, truth.error)
