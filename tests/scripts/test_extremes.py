"""`highest` and `lowest` under several assets."""

import math

import pytest
from scipy import special

from tests import builders as b
from tests.scripts.test_scripts import CALL, at_expiry, script

VOLS = 0.2, 0.3
DRIFTLESS = {"spot": [100, 110], "dividend_yield": [-(vol**2) / 2 for vol in VOLS]}


def two(correlation, assets=()):
    matrix = [[1, correlation], [correlation, 1]]
    return {
        "type": "multi_asset",
        "assets": list(assets or map(b.black_scholes, VOLS)),
        "correlation": matrix,
    }


def stays_in_wedge(first, second, correlation):
    """The chance that two Brownian motions both stay above 0 for a year (Iyengar, 1985)."""
    wedge, x = math.acos(-correlation), (first - correlation * second) / (1 - correlation**2) ** 0.5
    radius, angle = math.hypot(x, second), math.atan2(second, x)
    return (2 / math.pi) ** 0.5 * radius * sum(
        math.sin(n * math.pi * angle / wedge) / n
        * special.ive((n * math.pi / wedge + side) / 2, radius**2 / 4)
        for n in range(1, 99, 2)
        for side in (1, -1)
    )  # fmt: skip


@pytest.mark.parametrize(
    ("condition", "correlation"),
    [("min(lowest) > 85", 0.9), ("lowest[0] > 85 and highest[1] < 110 * 110 / 85", -0.9)],
)
def test_two_assets_stay_clear_of_their_levels_with_their_joint_chance(condition, correlation):
    contract = at_expiry(f"pay({condition})")
    expected = stays_in_wedge(math.log(100 / 85) / 0.2, math.log(110 / 85) / 0.3, 0.9)
    found = b.price(contract, two(correlation), DRIFTLESS, tolerance=8e-3)
    b.assert_within_error(found, expected, 8e-3)
    # In one step, extremes that were drawn apart would miss by 0.05.
    one_step = b.paths(paths=2**17, steps=1, variance_reduction=False)
    found = b.price(contract, two(correlation), DRIFTLESS, one_step)
    assert found.value == pytest.approx(expected, abs=8e-3)


def test_one_of_several_assets_has_its_own_barrier_price():
    contract = at_expiry(f"if lowest[1] > 85: {CALL.replace('spot', 'spot[1]')}")
    heston, paid = b.heston(sigma=0.4), [{"time": 0.5, "cash": 3}, {"time": 0.7, "fraction": 0.02}]
    market = b.market(spot=[85, 100], dividends=[each | {"asset": 1} for each in paid])
    asked = {"greeks": ["delta[0]"], "greek_tolerance": 1, "tolerance": 0.15}
    found = b.answer(contract, two(0.6, [b.black_scholes(), heston]), market, **asked)
    expected = b.price(b.barrier(monitoring="continuous"), heston, b.market(dividends=paid))
    b.assert_within_error(found.price, expected, 0.15)
    b.assert_within_error(found.greeks["delta[0]"], 0, 0.01)  # 85 is the other asset's level


def test_a_greek_of_several_assets_needs_its_place():
    request = b.request(at_expiry("pay(min(lowest))"), two(0), DRIFTLESS, greeks=["gamma"])
    assert 'as in "gamma[0,0]"' in b.refusal(request).message


def test_each_asset_keeps_its_own_past_extreme():
    contract = script(([-1], "pay(0)"), ("expiry", "pay(lowest[0] + 1000 * highest[1])"))
    market = {"spot": [100, 110], "fixings": [{"time": -0.5, "spot": [70, 130]}]}
    found = b.price(contract, two(0, [b.black_scholes(0)] * 2), market)
    assert found.value == pytest.approx(130_070)
