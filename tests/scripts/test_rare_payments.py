"""A payment that is far larger than the usual ones, and that the paths do not draw."""

import math

import pytest
from scipy import stats

from tests import builders as b
from tests.scripts.test_scripts import at_expiry, script

VOL = 0.3
USUAL = 10 * math.exp(-(VOL**2) / 8)


def above(level, power=0):
    """The mean of (spot / 100) ** power over the paths that end above a level, for 0 or 1."""
    return stats.norm.sf(math.log(level / 100) / VOL + (0.5 - power) * VOL)


def found(contract):
    return b.answer(contract, b.black_scholes(VOL), {"spot": 100}, b.paths(paths=8192))


@pytest.mark.parametrize(
    ("do", "value"),
    [
        ("if spot > 400: pay(1e6)", 1e6 * above(400)),
        ("if 100 < spot < 100.001: pay(1e6)", 1e6 * (above(100) - above(100.001))),
        ("pay(1e4 * max(spot - 350, 0))", 1e4 * (100 * above(350, 1) - 350 * above(350))),
    ],
)
def test_it_counts_in_the_error_and_is_warned_of(do, value):
    answer = found(at_expiry(f"pay(sqrt(spot))\n{do}"))
    assert value / 2 < abs(answer.price.value - USUAL - value) < answer.price.error
    assert [notice.code for notice in answer.warnings] == ["rare_payment"]


@pytest.mark.parametrize("seed", range(6))
def test_a_delta_allows_for_the_few_paths_that_its_bump_carries_across(seed):
    contract, few = at_expiry("pay(sqrt(spot))\nif spot > 270: pay(1e6)"), b.paths(paths=8192)
    asked = {"greeks": ["delta"], "seed": seed}
    delta = b.answer(contract, b.black_scholes(VOL), {"spot": 100}, few, **asked).greeks["delta"]
    expected = USUAL / 200 + 1e6 * stats.norm.pdf(stats.norm.isf(above(270))) / (100 * VOL)
    b.assert_within_error(delta, expected, 1000)


def test_the_error_of_one_that_is_integrated_out_allows_for_rounding():
    contract = at_expiry("pay(100)\nif spot < 35: pay(1e6)")
    answer = b.answer(contract, b.black_scholes(VOL), {"spot": 100}, "monte_carlo")
    b.assert_within_error(answer.price, 100 + 1e6 * (1 - above(35)), 0.002)


@pytest.mark.parametrize(
    "events",
    [
        [("expiry", "if spot > 4000: pay(1e6)")],
        [("expiry", "pay(min(spot, 1e9) - spot)")],
        [(2, "if spot < least: least = spot"), ("expiry", "pay(1e-9 * least)")],
    ],
)
def test_a_large_number_that_cannot_be_paid_does_not(events):
    answer = found(script(*events, ("expiry", "pay(sqrt(spot))"), state={"least": 1e9}))
    b.assert_within_error(answer.price, USUAL, 0.003)
    assert "rare_payment" not in [notice.code for notice in answer.warnings]
