"""What a script reads of the variance, and the Greeks of conditions on what is known today."""

import math

import pytest

from tests import builders as b
from tests.scripts.test_scripts import CALL, at_expiry, script

SLICES = [
    {"time": 0.5, "log_moneyness": [-0.5, 0, 0.4], "values": [0.4, 0.2, 0.15]},
    {"time": 1, "log_moneyness": [-0.3, 0.3], "values": [0.35, 0.2]},
]
LOCAL = {"type": "local_vol", "slices": SLICES, "anchor": 100}
LEVERAGE = [each | {"values": [5 * value for value in each["values"]]} for each in SLICES]
SLV = b.heston(sigma=0.4) | {"type": "slv", "leverage": LEVERAGE, "anchor": 100}
BOTH = {"type": "multi_asset", "assets": [b.heston(v0=0.09), LOCAL]}
BOTH["correlation"] = [[1, 0.5], [0.5, 1]]
ROUGH = {"tolerance": 0.1, "greek_tolerance": 0.1}


@pytest.mark.parametrize("model", [LOCAL, SLV, BOTH])
def test_under_leverage_the_variance_adds_up_to_the_log_contract(model):
    last, market = (1, {"spot": [50, 100]}) if model is BOTH else (0, {"spot": 100})
    payoffs = (
        at_expiry(f"pay(-2 * log(spot[{last}] / 100))"),
        at_expiry(f"pay(integrated_variance[{last}])"),
        script(([(i + 0.5) / 10 for i in range(10)], f"pay(variance[{last}] / 10)")),
    )
    first, *others = (b.price(each, model, market, tolerance=1.5e-3) for each in payoffs)
    for other in others:
        b.assert_within_error(other, first, 1.5e-3)


def test_todays_local_variance_is_the_slice_at_the_spot():
    def found(spot):
        return b.answer(
            at_expiry("pay(variance)", expiry=0), LOCAL, {"spot": spot}, greeks=["delta"]
        )

    vol = 0.2 - 0.4 * math.log(0.9)
    b.assert_within_error(found(90).price, vol**2, 1e-12)
    b.assert_within_error(found(90).greeks["delta"], -0.8 * vol / 90, 1e-6)
    assert found(100).greeks["delta"].error is None  # the slice has a knot there


def test_a_dry_run_has_the_mean_variance():
    contract = script(([0.5], "pay(variance)"), ("expiry", "pay(integrated_variance)"))
    asked = {"dry_run": [{"time": 1, "spot": 90}], "method": b.paths(paths=256, steps=4)}
    found = [step.pays for step in b.answer(contract, b.heston(v0=0.09), **asked).dry_run]
    expected = 0.04 + 0.05 * math.exp(-0.75), 0.04 - 0.05 * math.expm1(-1.5) / 1.5
    assert found == pytest.approx(expected)


def test_only_an_asset_with_no_leverage_has_an_expected_variance():
    market, today = {"spot": [50, 100]}, "pay(expected_variance(1)[{}])"
    found = b.price(script(([0], today.format(0))), BOTH, market, b.paths(paths=256, steps=4))
    assert found.value == pytest.approx(0.04 + 0.05 * -math.expm1(-1.5) / 1.5)
    refused = b.refusal(b.request(script(([0], today.format(1))), BOTH, market))
    assert "column 5: expected_variance has no formula" in refused.message


@pytest.mark.parametrize("condition", ["variance > 0.0401", "0.039 < expected_variance(1) < 0.041"])
def test_a_bump_stays_short_of_a_condition_on_todays_variance(condition):
    contract = script(([0], f"if {condition}: pay(50)"), ("expiry", CALL))
    found, expected = (
        b.answer(c, b.heston(sigma=0.2), greeks=["vega"], **ROUGH)
        for c in (contract, b.vanilla("call"))
    )
    b.assert_within_error(found.greeks["vega"], expected.greeks["vega"], 4)


@pytest.mark.parametrize("do", ["pay(variance > 0.04)", "pay(max(variance - 0.04, 0))"])
def test_on_a_level_of_todays_variance_there_is_no_vega(do):
    found = b.answer(script(([0], do)), greeks=["vega", "delta", "d_kappa"], **ROUGH)
    assert [name for name, greek in found.greeks.items() if greek.error is None] == ["vega"]
    assert "greek_does_not_exist" in [notice.code for notice in found.warnings]


def test_a_bump_stays_short_of_a_later_condition_on_what_is_known_today():
    later = "expiry", "pay(spot + 50 * (first > 100.1) + 50 * (variance > 0.0626))"
    contract = script(([0], "first = spot"), later, state={"first": 0})
    found = b.answer(contract, b.black_scholes(), {"spot": 100}, greeks=["delta", "vega"], **ROUGH)
    b.assert_within_error(found.greeks["delta"], 1, 0.1)
    b.assert_within_error(found.greeks["vega"], 0, 0.1)
