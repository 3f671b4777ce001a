"""Adjoints on paths agree with bumps on a grid, or on paths where there is no grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import builders as b
from tests.risk.books import alone, book, underlying
from volkern.api.pricing import prepare
from volkern.methods.monte_carlo import adjoint
from volkern_schema import PriceRequest


def slices(*levels):
    knots, skew = [-0.3, -0.05, 0.1, 0.3], np.array([1.4, 1.1, 0.9, 0.95])
    pairs = zip((0.4, 2), levels, strict=True)
    return [{"time": t, "log_moneyness": knots, "values": (x * skew).tolist()} for t, x in pairs]


LOCAL = {"type": "local_vol", "slices": slices(0.2, 0.25), "anchor": 100}
SLV = b.STANDARD | {"type": "slv", "leverage": slices(1, 1.1), "anchor": 100}
DIVIDENDS = [{"time": 0.3, "cash": 4}, {"time": 0.8, "fraction": 0.02}]
KINDS = ["knots", "rate", "yield", "dividend"]


def slopes(contract, on, method):
    request = book(
        contract, on=on, buckets=KINDS, greeks=["delta"], greek_tolerance=0.3, tolerance=1
    )
    request["trades"][0]["method"] = method
    answer = b.ENGINE.risk(request)
    return answer.buckets["X"] | {"delta": [answer.greeks["X"]["delta"]]}


@pytest.mark.parametrize(
    ("model", "contract", "dividends"),
    [
        (LOCAL, b.vanilla(), DIVIDENDS),
        (LOCAL, b.barrier(monitoring="continuous", rebate=3), []),
        (SLV, b.barrier("down_in", 90, right="put"), DIVIDENDS),
        (SLV, b.autocallable(memory=True), []),
    ],
)
def test_adjoints_agree_with_a_grid_through_jumps_and_where_feller_fails(
    model, contract, dividends
):
    on = underlying(model, dividends=dividends)
    ours, truths = (slopes(contract, on, m) for m in (b.paths(), {"type": "finite_difference"}))
    for kind, listed in truths.items():
        size = max((abs(truth.value) for truth in listed), default=0)
        for found, truth in zip(ours[kind], listed, strict=True):
            b.assert_within_error(found, truth.value, 0.35 * size, truth.error)


def test_a_baskets_greeks_under_leverage_are_those_of_the_one_asset_that_counts():
    model = {
        "type": "multi_asset",
        "assets": [b.STANDARD, LOCAL],
        "correlation": [[1, 0.5], [0.5, 1]],
    }
    contract = b.vanilla(type="rainbow", on="basket", weights=[0, 1])
    names = {"delta[1]": "delta", "gamma[1,1]": "gamma", "vega[1]": "vega", "rho": "rho"}
    request = b.request(
        contract,
        model,
        b.market(spot=[90, 100]),
        greeks=list(names),
        tolerance=0.1,
        greek_tolerance=0.1,
    )
    assert prepare(PriceRequest(**request)).problem.apart[1].outputs == (1, 3, 4)
    found, truths = (
        b.ENGINE.price(request).greeks,
        alone(b.vanilla(), underlying(LOCAL), greeks=list(names.values())).greeks,
    )
    for name, own in names.items():
        b.assert_within_error(found[name], truths[own], 0.1 * abs(truths[own].value))


def script(*lines):
    return {
        "type": "script",
        "expiry": 1,
        "state": {"kept": 100},
        "events": [{"at": 3, "do": list(lines)}],
    }


@pytest.mark.parametrize(
    ("contract", "dividends"),
    [
        (script("pay(spot > kept)", "kept = spot"), []),
        (script("kept += spot > 100", "pay(spot * spot if kept > 101 else 0)"), []),
        (script("pay(sqrt(spot - 90) if spot > 90 else 0)"), []),
        (b.barrier(monitoring="continuous"), DIVIDENDS),
    ],
)
def test_a_jump_that_no_ramp_is_sure_to_smooth_is_left_to_bumps(contract, dividends):
    request = b.request(contract, LOCAL, b.market(dividends=dividends), "monte_carlo")
    assert not adjoint.suits(prepare(PriceRequest(**request)).valuation)


@pytest.mark.parametrize(
    "lines",
    [
        ["pay(1000 * (max(spot - 105, 0) - max(spot - 105.001, 0)))"],
        ["pay(1 / (1 + exp(min(50, 1000 * (105 - spot)))))"],
        ["if spot > 105:", "    pay(min(1, 200 * (spot - 105)))"],
    ],
)
def test_a_rise_that_few_paths_land_on_has_the_slope_of_a_digital(lines):
    on, paths, auto = underlying(b.black_scholes()), b.paths(paths=4096), {"type": "auto"}
    steep = {"type": "script", "expiry": 1, "events": [{"at": "expiry", "do": lines}]}
    digital = b.vanilla(type="digital", right="call", strike=105, cash=1)
    [found], [truth] = (slopes(*each)["rate"] for each in ((steep, on, paths), (digital, on, auto)))
    b.assert_within_error(found, truth.value, 0.3 * truth.value, 1e-3)


@pytest.mark.parametrize("strike", [96, 100, 200, 300])
def test_a_slope_that_all_scramblings_agree_on_or_no_path_feels_keeps_an_error(strike):
    contract, on = b.vanilla(right="call", strike=strike), underlying(b.black_scholes())
    request = book(contract, on=on, buckets=["rate"])
    request["trades"][0]["method"] = b.paths(paths=2048, sampler="sobol")
    [found] = b.ENGINE.risk(request).buckets["X"]["rate"]
    b.assert_within_error(found, alone(contract, on, greeks=["rho"]).greeks["rho"].value, 2)


_FORMS = "({} + {})", "({} - {})", "{} * {}", "min({}, {})", "max({}, {})", "{} / (2 + abs({}))"
_FORMS += ("exp(-abs({})) * sqrt(1 + abs({}))",)
_TERMS = st.recursive(
    st.sampled_from(["spot / 100", "kept / 100", "0.7"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(_FORMS),
        inner,
        inner,
    ),
    max_leaves=4,
)


@settings(max_examples=20)
@given(_TERMS, _TERMS)
def test_any_smooth_scripts_adjoint_is_the_slope_of_its_price_on_the_same_paths(pays, keeps):
    contract = script(
        f"pay(log(spot) * {pays} + kept / 100)", f"kept = 100 * min(max({keeps}, -2), 2)"
    )
    method = b.paths(paths=2048, steps=3, variance_reduction=False)
    request = book(contract, on=underlying(b.black_scholes()), buckets=["rate"])
    request["trades"][0]["method"] = method
    [found] = b.ENGINE.risk(request).buckets["X"]["rate"]
    up, down = (
        b.price(contract, b.black_scholes(), b.market(rate=0.05 + by), method).value
        for by in (1e-6, -1e-6)
    )
    assert found.value == pytest.approx((up - down) / 2e-6, rel=1e-3, abs=1e-3)
