"""Black-Scholes Americans, against QuantLib, closed forms and the pricing equation."""

import math

import numpy as np
import pytest

from tests import builders as b
from tests import quantlib

PEER = 2e-6  # what QuantLib's most precise scheme misses by


def answer(right, vol, rate, paid, spot=100, expiry=1.0, strike=100, **more):
    market = {"spot": spot, "rate": rate, "dividend_yield": paid}
    return b.answer(b.american(right, strike, expiry), b.black_scholes(vol), market, **more)


def peer(right, vol, rate, paid, spot=100, days=365):
    return quantlib.american(right, 100, days, vol=vol, spot=spot, rate=rate, dividend_yield=paid)


def perpetual_put(vol, rate, paid, spot):
    """Its value and its boundary, for a strike of 100."""
    drift = (rate - paid) / vol**2 - 0.5
    power = drift + math.sqrt(drift**2 + 2 * rate / vol**2)
    edge = 100 * power / (1 + power)
    return (100 - edge) * (edge / spot) ** power, edge


def edge_today(*terms, **more):
    boundary = answer(*terms, boundary={"times": [0]}, **more).boundary
    return boundary.spots[0][0], boundary.errors[0][0]


@pytest.mark.parametrize("seed", range(24))
def test_prices_near_the_boundary_and_far_from_it_are_quantlibs(seed):
    draws = np.random.default_rng(seed)
    right, days = ("put", "call")[seed % 2], int(draws.choice([2, 30, 365, 1825]))
    earned = draws.uniform(0.002, 0.12)
    forgone = earned * (0, 1, 1.05, 3, 0.4, -0.5)[seed // 2 % 6]
    rates = (earned, forgone) if right == "put" else (forgone, earned)
    terms = right, draws.uniform(0.08, 0.8), *rates
    edge, _ = edge_today(*terms, expiry=days / 365)
    for deviations in (-0.01, 0.002, 0.1, 2):
        away = deviations * terms[1] * math.sqrt(days / 365) * (1 if right == "put" else -1)
        spot = edge * math.exp(away)
        truth, size = peer(*terms, spot, days), max(spot / 100, 1)
        if deviations < 0:  # there QuantLib gives the payoff plus its own residual
            assert abs(truth - abs(spot - 100)) < 2 * PEER * size
            truth = abs(spot - 100)
        for tolerance in (1e-2 * size, 1e-4 * size):
            given = answer(*terms, spot, days / 365, tolerance=tolerance)
            assert given.details["method"] == "integral_equation"
            b.assert_within_error(given.price, truth, tolerance, PEER * size)


@pytest.mark.parametrize(
    ("vol", "rate", "paid"),
    [(0.3, 0.2, 0), (0.002, 0.1, 0.02), (0.02, 0.05, -0.1), (0.01, 0.1, 0.19), (2.5, 0.15, 0.05)],
)
def test_a_century_is_the_perpetual_put(vol, rate, paid):
    _, edge = perpetual_put(vol, rate, paid, 100)
    spot = edge * (1 + min(vol**2 / rate, 1) / 4)
    given = answer("put", vol, rate, paid, spot, 100, tolerance=1e-5, boundary={"times": [0]})
    b.assert_within_error(given.price, perpetual_put(vol, rate, paid, spot)[0], 1e-5, 1e-8)
    assert abs(given.boundary.spots[0][0] - edge) <= given.boundary.errors[0][0] + 1e-8 < 1e-3


@pytest.mark.parametrize(
    ("right", "rate", "paid"), [("call", 0.05, 0), ("put", 0, 0), ("put", -0.02, -0.01)]
)
def test_an_option_that_is_never_exercised_is_the_european(right, rate, paid):
    asked = {"greeks": "all", "boundary": True}
    given = answer(right, 0.3, rate, paid, **asked)
    market = {"spot": 100, "rate": rate, "dividend_yield": paid}
    european = b.answer(b.vanilla(right), b.black_scholes(0.3), market, greeks="all")
    b.assert_within_error(given.price, european.price, 1e-11)
    for name, greek in european.greeks.items():
        b.assert_within_error(given.greeks[name], greek, 0.01)
    assert given.boundary.spots == [[None]] * 8 + [[100]]


@pytest.mark.parametrize(
    "terms", [("put", 0.2, 0.06, 0), ("call", 0.3, 0.02, 0.07), ("call", 0.15, -0.03, 0)]
)
def test_greeks_are_the_slopes_of_quantlibs_prices(terms):
    right, vol, rate, paid = terms
    given = answer(*terms, greeks="all")
    assert not given.warnings
    for name, step, moved in (
        ("delta", 0.5, lambda by: peer(*terms, 100 + by)),
        ("vega", 0.005, lambda by: peer(right, vol + by, rate, paid)),
        ("rho", 0.002, lambda by: peer(right, vol, rate + by, paid)),
    ):
        slope = (8 * (moved(step) - moved(-step)) - moved(2 * step) + moved(-2 * step)) / 12 / step
        b.assert_within_error(given.greeks[name], slope, 0.01 * abs(slope), PEER / step)


@pytest.mark.parametrize("away", [-1e-2, -1e-4, 1e-9, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("right", ["put", "call"])
def test_greeks_beside_the_boundary_are_those_of_their_own_side(right, away):
    vol, rate, paid, side = (0.2, 0.06, 0.01, -1) if right == "put" else (0.3, 0.02, 0.07, 1)
    edge, _ = edge_today(right, vol, rate, paid, tolerance=1e-9)
    spot = edge * (1 - side * away)
    given = answer(right, vol, rate, paid, spot, greeks=["delta", "gamma", "theta"])
    delta, gamma, theta = given.greeks.values()
    jump = 2 * side * (paid * edge - rate * 100) / (vol * edge) ** 2
    if away < 0:
        for greek, truth in ((delta, side), (gamma, 0), (theta, 0)):
            b.assert_within_error(greek, truth, 1e-6)
        return
    terms = (1, theta), ((rate - paid) * spot, delta), ((vol * spot) ** 2 / 2, gamma)
    b.assert_within_error(b.total(*terms, (-rate, given.price)), 0, 0.1 if away > 1e-6 else 20)
    b.assert_within_error(gamma, jump, jump * (0.01 if away > 1e-6 else 2), 10 * away * jump)


def test_the_surface_and_the_boundary_are_those_of_later_requests():
    points = {"times": [0, 146 / 365, 1], "variances": [0.04, 0.09]}
    asked = {"boundary": points, "surface": points | {"spots": [90, 130, 190]}}
    given = answer("call", 0.2, 0.03, 0.06, **asked)
    values, errors = np.array(given.surface.values), np.array(given.surface.errors)
    for i, days in enumerate((365, 219)):
        for j, vol in enumerate((0.2, 0.3)):
            truths = [peer("call", vol, 0.03, 0.06, spot, days) for spot in (90, 130, 190)]
            assert (abs(values[i, j] - truths) <= errors[i, j] + PEER).all()
            [(edge, end)] = given.boundary.regions[i][j]
            held = [peer("call", vol, 0.03, 0.06, s, days) + 100 - s for s in (edge - 0.2, edge)]
            assert end is None and held[0] > 10 * PEER > abs(held[1])
    assert errors.max() < 1e-3 and values[2] == pytest.approx(np.array([[0, 30, 90]] * 2))


@pytest.mark.parametrize(
    "changes",
    [
        {"market": b.market(rate=-0.01, dividend_yield=-0.04)},
        {"market": b.market(rate=0, dividend_yield=-0.04), "greeks": ["rho"]},
        {"market": b.market(dividends=[{"time": 0.5, "fraction": 0.02}])},
        {"market": b.market(rate=[{"time": t, "zero_rate": t / 20} for t in (0.5, 1)])},
        {"model": b.black_scholes(1e-7)},
        {"model": b.black_scholes(0), "greeks": ["delta"]},
        {"model": b.EDGES["kappa=sigma=0"]},
        {"contract": b.american("straddle")},
        {"contract": b.vanilla(exercise=4)},
        {"boundary": {"variances": [0, 0.04]}},
    ],
    ids=str,
)
def test_beyond_its_range_it_is_refused_by_name_and_auto_takes_a_grid(changes):
    body = b.request(b.american(), b.black_scholes(), tolerance=1, greek_tolerance=1) | changes
    assert b.refusal(body | {"method": {"type": "integral_equation"}}).field == "method.type"
    assert b.ENGINE.price(body).details["method"] != "integral_equation"


@pytest.mark.parametrize(("rate", "paid"), [(0.01, 0.5), (0.05, 0), (-0.01, -0.06), (0.3, 0.02)])
@pytest.mark.parametrize(("right", "side"), [("put", -1), ("call", 1)])
def test_with_no_vol_it_is_exercised_at_the_best_time(right, side, rate, paid):
    times = np.linspace(0, 40, 400_001)
    gains = side * (100 * np.exp(-paid * times) - 120 * np.exp(-rate * times))
    price = answer(right, 0, rate, paid, expiry=40, strike=120).price
    b.assert_within_error(price, gains.max(initial=0), 1e-9, 1e-8)


def test_a_curve_counts_as_flat_if_it_is_so_until_expiry():
    curve = [{"time": t, "zero_rate": rate} for t, rate in ((0.3, 0.05), (1, 0.05), (2, 0.01))]
    price = b.price(b.american(), b.black_scholes(), b.market(rate=curve), "integral_equation")
    b.assert_within_error(price, quantlib.american("put"), 1e-4, PEER)


def test_a_tolerance_beyond_rounding_is_warned_of():
    given = answer("put", 0.2, 0.05, 0, tolerance=1e-13)
    assert [notice.code for notice in given.warnings] == ["tolerance_not_met"]
    assert given.price.error < 1e-8
