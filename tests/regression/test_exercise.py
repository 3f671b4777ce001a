"""Regression on paths, against the grid and against identities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import builders as b

BERMUDAN = b.vanilla(exercise=4)
SMOOTH = b.heston(sigma=0.35)
GRID_RULE = {"type": "conditional_pde", "variant": "regression", "paths": 2048, "grid": 256}


def unmeasured(contract=BERMUDAN, model=SMOOTH, market=None, **options):
    """A rule's own price, which no reference has touched."""
    method = b.paths(**({"paths": 2**16, "steps": 12, "sampler": "sobol"} | options))
    return b.answer(contract, model, market or b.market(), method)


def early_premium(contract, model, market):
    european = contract | {"exercise": "european"}
    return b.price(contract, model, market).value - b.price(european, model, market).value


@pytest.mark.parametrize("regression", ["least_squares", "stochastic_approximation"])
@pytest.mark.parametrize(
    "basis", ["polynomial", "laguerre", "spline", {"type": "lagged", "variance": True}], ids=str
)
def test_every_rule_wins_most_of_the_early_premium(regression, basis):
    found, exact = unmeasured(regression=regression, basis=basis).price, b.price(BERMUDAN, SMOOTH)
    premium = exact.value - b.price(model=SMOOTH).value
    assert 3 * found.stderr < premium / 3
    assert -premium / 5 - 3 * found.stderr < found.value - exact.value < 3 * found.stderr


@pytest.mark.parametrize("resampling", ["none", "combined", "bootstrap"])
def test_a_rule_is_fitted_and_priced_on_weighted_and_branched_paths(resampling):
    model = b.heston(0.11, 6, 0.64 * 4.45 / 24, 0.8, -0.75)
    options = {
        "scheme": {"type": "ou_weighted", "substeps": 2},
        "resampling": resampling,
        "steps": 16,
    }
    args = b.vanilla(strike=110, exercise=4), model, b.market(rate=0.15)  # for a large premium
    found = unmeasured(*args, sampler="philox", **options).price
    allowed = 3 * found.stderr + 0.05
    assert abs(found.value - b.price(*args).value) < allowed < early_premium(*args) / 3 < 0.8


def test_a_poor_rule_shows_in_the_bias():
    market, blind = b.market(rate=0.12), {"type": "lagged", "degree": 1, "lags": 1}
    method = b.paths(basis=blind, paths=2**17, sampler="sobol")
    found = b.answer(BERMUDAN, b.SPX_2020, market, method, tolerance=0.4, bounds=True)
    exact = b.price(BERMUDAN, b.SPX_2020, market)
    assert exact.value - found.price.value > 6 * found.price.stderr
    b.assert_within_error(found.price, exact, at_most=0.8)
    assert found.price.bias > found.bounds.upper.value - found.bounds.lower.value


@pytest.mark.parametrize(
    "basis", ["auto", {"type": "laguerre", "functions": 12}, "spline"], ids=str
)
@pytest.mark.parametrize(
    ("contract", "model"),
    [
        (b.vanilla(strike=20, exercise=4), SMOOTH),  # no path is ever in the money
        (b.vanilla(strike=110, exercise=4), b.black_scholes(0)),  # every path is the same
        (b.american(strike=200), SMOOTH),  # it is exercised today
    ],
)
def test_dates_with_nothing_to_regress_on(contract, model, basis):
    method = b.paths(basis=basis) | ({} if basis == "auto" else {"paths": 2048})
    found = b.price(contract, model, method=method, tolerance=0.5)
    b.assert_within_error(
        found, b.price(contract, model, tolerance=0.01), at_most=0.5 if basis == "auto" else 1
    )


@settings(max_examples=8)
@given(
    st.sampled_from(["call", "put", "straddle"]),
    st.sampled_from([3, "american"]),
    st.floats(85, 115),
    st.floats(-0.03, 0.1),
    st.sampled_from([b.STANDARD, b.SVCJ, b.DOUBLE, b.black_scholes()]),
    st.sampled_from([[], [{"time": 1 / 3, "cash": 4}], [{"time": 0.5, "fraction": 0.04}]]),
)
def test_the_bounds_enclose_the_grids_price(right, exercise, strike, rate, model, dividends):
    contract, market = (
        b.vanilla(right, strike, exercise=exercise),
        b.market(rate=rate, dividends=dividends),
    )
    found = b.answer(contract, model, market, tolerance=0.5, bounds=True)
    lower, upper, price = found.bounds.lower, found.bounds.upper, found.price
    assert (
        lower.value - lower.error - price.error
        <= price.value
        <= upper.value + upper.error + price.error
    )
    assert 0 <= upper.value - lower.value < 0.5


@pytest.mark.parametrize(
    ("contract", "model", "market"),
    [
        (b.american(), b.STANDARD, b.market()),
        (BERMUDAN, b.STANDARD, b.market()),
        (b.vanilla("call", exercise=3), b.SVCJ, b.market(dividends=[{"time": 0.7, "cash": 6}])),
        (b.vanilla("straddle", 105, exercise=3), b.DOUBLE, b.market(rate=0.1)),
        (
            b.american("call"),
            b.black_scholes(),
            b.market(dividends=[{"time": 0.5, "fraction": 0.06}]),
        ),
    ],
    ids=["american", "bermudan", "jumps and cash", "two factors", "a fraction"],
)
def test_the_bounds_are_much_closer_than_the_early_premium(contract, model, market):
    """A rule that never exercised early would leave the whole premium between them."""
    exact, premium = b.price(contract, model, market), early_premium(contract, model, market)
    found = b.answer(contract, model, market, b.paths(), tolerance=premium / 3, bounds=True)
    lower, upper = found.bounds.lower, found.bounds.upper
    assert 0 <= upper.value - lower.value < premium / 4
    assert max(lower.error, upper.error) < premium / 3
    assert lower.value - lower.error <= exact.value + exact.error
    assert exact.value - exact.error <= upper.value + upper.error


def test_an_americans_upper_bound_allows_for_exercise_between_its_dates():
    args = b.american(strike=110), b.black_scholes(0.2), b.market(rate=0.15)
    found, exact = b.answer(*args, b.paths(), tolerance=1, bounds=True), b.price(*args)
    assert found.bounds.lower.value <= exact.value + found.bounds.lower.error
    assert exact.value <= found.bounds.upper.value
    assert found.details["bias_parts"]["dates"] > 5 * found.details["bias_parts"]["gap"]


def test_a_short_positions_bounds_change_places():
    long, short = (
        b.answer(BERMUDAN | {"quantity": q}, bounds=True, tolerance=abs(q)).bounds for q in (1, -2)
    )
    assert (short.lower.value, short.upper.value) == (-2 * long.upper.value, -2 * long.lower.value)


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_an_asian_gains_with_each_right_to_exercise(average):
    terms = {"fixings": 4, "average": average, "past_fixings": [104], "right": "straddle"}
    european, last, quarterly, american = (
        b.price(b.asian(exercise=each, **terms), SMOOTH, tolerance=0.05)
        for each in ("european", 1, 4, "american")
    )
    b.assert_within_error(last, european, at_most=0.1)
    for less, more in ((european, quarterly), (quarterly, american)):  # each is a lower bound
        assert less.value + less.error < more.value - 3 * more.stderr


@pytest.mark.parametrize("method", [b.paths(), GRID_RULE], ids=["paths", "grid"])
def test_greeks_boundary_and_surface_agree_with_the_transfer_form(method):
    points = {"variances": [0.02, 0.04, 0.08]}
    asked = {"greeks": ["delta", "gamma", "rho"], "greek_tolerance": 0.15, "boundary": points}
    asked["surface"] = points | {"spots": [85, 95, 105, 115], "times": [0, 0.6]}
    contract = b.vanilla(exercise=2)
    found = b.answer(contract, SMOOTH, method=method, tolerance=0.3, **asked)
    exact = b.answer(contract, SMOOTH, **asked)
    b.assert_within_error(found.price, exact.price, at_most=0.3)
    for name, greek in exact.greeks.items():
        b.assert_within_error(found.greeks[name], greek, at_most=0.15 * abs(greek.value))
    for table, value, most in (("boundary", "spots", 4), ("surface", "values", 0.5)):
        ours, theirs = getattr(found, table), getattr(exact, table)
        gaps = abs(np.subtract(getattr(ours, value), getattr(theirs, value)))
        assert (gaps <= np.add(ours.errors, theirs.errors)).all()
        assert np.max(ours.errors) < most


@pytest.mark.parametrize(
    ("model", "share", "names"),
    [
        (b.black_scholes(), 0.02, ["delta", "gamma", "vega", "theta", "rho"]),
        (b.STANDARD, 0.05, ["delta", "vega"]),
        (b.STANDARD, 0.1, ["gamma", "d_v0"]),
    ],
    ids=["black_scholes", "heston", "heston, noisier"],
)
def test_greeks_on_paths_can_be_hedged_with(model, share, names):
    args, asked = (b.vanilla(strike=105, exercise=4), model, b.market()), {"greeks": names}
    found = b.answer(*args, b.paths(), tolerance=0.1, greek_tolerance=share, **asked)
    for name, exact in b.answer(*args, **asked).greeks.items():
        b.assert_within_error(found.greeks[name], exact, at_most=share * abs(exact.value))


@pytest.mark.parametrize("spot", [80, 81.5, 83.5])
def test_greeks_on_paths_hold_beside_the_exercise_boundary(spot):
    """The boundary is at 80.9, where gamma jumps by 0.038."""
    args = b.american(), b.black_scholes(0.2), {"spot": spot, "rate": 0.05}
    asked = {"greeks": ["delta", "gamma"]}
    found = b.answer(*args, b.paths(), tolerance=1, greek_tolerance=1e3, **asked)
    exact = b.answer(*args, **asked)
    for name in asked["greeks"]:
        b.assert_within_error(found.greeks[name], exact.greeks[name], at_most=0.15)


@pytest.mark.parametrize("method", [b.paths(), b.paths(basis="spline")], ids=["bounds", "rule"])
def test_asking_for_more_greeks_changes_nothing_else(method):
    args = b.vanilla(exercise=2), SMOOTH, b.market(), method
    alone, one, more = (
        b.answer(*args, tolerance=0.2, greek_tolerance=0.3, greeks=names)
        for names in ([], ["delta"], ["vega", "delta"])
    )
    assert alone.price == one.price == more.price
    assert one.greeks["delta"] == more.greeks["delta"]


def test_an_early_exercise_asian_meets_the_default_tolerance():
    found = b.answer(b.asian("put", fixings=4, exercise=4))
    assert found.price.error <= 0.01 and not found.warnings


def test_the_grids_surface_is_the_price_at_each_later_state():
    asked = {"times": [0.4], "variances": [0.01, 0.09], "spots": [80, 100, 125]}
    surface = b.answer(b.american(), surface=asked, tolerance=0.01).surface
    for (i, j), value in np.ndenumerate(surface.values[0]):
        model, market = b.heston(v0=asked["variances"][i]), b.market(spot=asked["spots"][j])
        later = b.price(b.american(expiry=0.6), model, market, tolerance=0.005)
        assert abs(value - later.value) <= surface.errors[0][i][j] + later.error < 0.05


@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "direct"}, {"levels": 1, "degree": 3}, {"levels": 3}, {"clusters": 512}],
    ids=str,
)
def test_each_form_of_the_regression_variant_is_right_without_its_reference(options):
    model = b.heston(0.15, 5, 0.16, 0.9, 0.1)
    found = b.answer(BERMUDAN, model, method=GRID_RULE | options, tolerance=1)
    exact = b.price(BERMUDAN, model).value
    assert abs(found.price.value - exact) < 3.5 * found.price.stderr + 0.02 < 0.15
    assert found.details["direct"] == pytest.approx(exact, abs=0.06)


def test_initial_dispersion_gives_the_thesiss_greeks_in_v0():
    model, market = b.heston(0.15, 5, 0.16, 0.9, 0.1), {"spot": 10, "rate": 0.02}
    asked = {"greeks": ["d_v0", "d_spot_d_v0"], "greek_tolerance": 5, "tolerance": 1}
    method = GRID_RULE | {"paths": 32_768, "grid": 128}
    found = b.answer(b.vanilla(strike=10, exercise=12), model, market, method, **asked).greeks
    for name, value, most in (("d_v0", 0.9961, 0.1), ("d_spot_d_v0", 0.03255, 0.02)):  # table 3.18
        assert abs(found[name].value - value) < 3.5 * found[name].stderr < most


def test_a_rule_in_the_real_world():
    def studied(**study):
        contract, market = b.vanilla(exercise=6), b.market(rate=0.08)
        answer = b.answer(contract, b.black_scholes(0.3), market, real_world=study, tolerance=0.1)
        return answer.price.value, answer.real_world

    price, neutral = studied(selling=True)
    for outcome in neutral.values():  # under the pricing measure, both bring the price
        assert abs(outcome.proceeds.value - price) < 3.5 * outcome.proceeds.stderr < 0.15
    chances = [each.value for each in neutral["exercise"].chance_by_time]
    assert chances == sorted(chances) and chances[-1] == neutral["exercise"].chance.value
    assert neutral["exercise"].return_quantiles["0.05"].value == -1
    falling, informed = (
        studied(drift=-0.2, **more)[1]["exercise"] for more in ({}, {"rule_drift": -0.2})
    )
    assert price + 3 < falling.proceeds.value < informed.proceeds.value - 0.3
    assert informed.early_chance.value < falling.early_chance.value / 4
    rising = studied(drift=0.3, rule_drift=0.3, selling=True)[
        1
    ]  # a put that is losing is best sold
    assert rising["selling"].proceeds.value > rising["exercise"].proceeds.value + 0.5


@pytest.mark.parametrize(
    ("contract", "more", "field"),
    [
        (b.vanilla(), {"bounds": True}, "bounds"),
        (b.vanilla(), {"surface": True}, "surface"),
        (b.vanilla(), {"real_world": {}}, "real_world"),
        (b.vanilla(), {"method": b.paths(basis="spline")}, "method.basis"),
        (BERMUDAN, {"boundary": {"at": {"average": 90}}}, "boundary.at.average"),
        (BERMUDAN, {"method": {"type": "conditional_pde", "paths": 1000}}, "method.paths"),
        (BERMUDAN, {"method": b.paths(steps=2)}, "method.steps"),
        (b.barrier(), {"method": GRID_RULE}, "method.variant"),
        (b.asian(fixings=2, exercise=4), {}, "contract.exercise"),
        (b.vanilla(exercise=5000), {"method": b.paths()}, "contract"),
    ],
)
def test_refusals(contract, more, field):
    assert b.refusal(b.request(contract, **more)).field == field


@pytest.mark.parametrize("rate", [0.03, 0.004])
def test_rho_holds_where_a_wide_bump_would_take_the_rate_below_zero(rate):
    asked = b.vanilla(exercise=4), b.black_scholes(), b.market(rate=rate, dividend_yield=0.01)
    found = b.answer(*asked, "monte_carlo", greeks=["rho"], greek_tolerance=0.018, tolerance=0.1)
    b.assert_within_error(found.greeks["rho"], b.answer(*asked, greeks=["rho"]).greeks["rho"], 1)
