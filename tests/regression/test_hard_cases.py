"""Early exercise by regression, where its errors are most likely to fail."""

import math

import numpy as np
import pytest

from tests import builders as b

GRID_RULE = {"type": "conditional_pde", "variant": "regression"}
KNOT = {"spot": 100, "rate": [{"time": 0.53, "zero_rate": -0.05}, {"time": 1, "zero_rate": 0}]}


def rainbow(on="max", right="call", strike=100, expiry=1.0, **more):
    return b.vanilla(right, strike, expiry, type="rainbow", on=on, **more)


def two_assets(vol, correlation=0.0):
    asset = {"v0": vol**2, "kappa": 0, "theta": 0, "sigma": 0}
    matrix = np.eye(4)
    matrix[0, 1] = matrix[1, 0] = correlation
    return {"type": "multi_heston", "assets": [asset] * 2, "correlation": matrix.tolist()}


def assert_tables_agree(ours, theirs, field, at_most):
    values, errors = (
        np.array([getattr(t, f) for t in (ours, theirs)], float) for f in (field, "errors")
    )
    assert np.array_equal(*np.isnan(values)), values
    assert not (abs(values[0] - values[1]) > errors.sum(axis=0)).any(), (values, errors)
    assert not (errors[0] > at_most).any(), errors[0]


@pytest.mark.parametrize("method", [b.paths(), b.paths(basis="polynomial")], ids=["bounds", "rule"])
def test_exercise_may_be_best_at_a_knot_of_the_rate(method):
    args = b.american(strike=300), b.black_scholes(0.01), KNOT
    found = b.answer(*args, method, bounds=True, tolerance=0.2)
    best = 300 * math.exp(0.05 * 0.53) - 100
    b.assert_within_error(found.price, best, at_most=0.2)
    assert best <= found.bounds.upper.value + found.bounds.upper.error


@pytest.mark.parametrize("expiry", [15, 17, 20, 22.5])
@pytest.mark.parametrize("convex", [True, False])
def test_exercise_may_be_best_at_one_moment_between_dates(expiry, convex):
    """With no volatility, 110 exp(-t / 20) - 100 exp(-t / 10) is largest at t = 11.96."""
    market = {"spot": 100, "rate": 0.05, "dividend_yield": 0.1}
    args = b.american(strike=110, expiry=expiry), b.black_scholes(0), market
    if not convex:
        contract = rainbow("max", "put", 110, expiry, exercise="american")
        args = contract, two_assets(0), market | {"spot": [100, 50], "dividend_yield": [0.1, 0.1]}
    found = b.answer(*args, b.paths(), bounds=True, tolerance=1)
    b.assert_within_error(found.price, 30.25, at_most=0.1 if convex else 0.5)
    assert found.bounds.lower.value <= 30.2501 and found.bounds.upper.value >= 30.2499


@pytest.mark.parametrize(
    ("right", "dividend", "method"),
    [
        ("call", {"time": 0.5, "cash": 6}, b.paths()),
        ("straddle", {"time": 0.5, "fraction": 0.08}, b.paths()),
        ("call", {"time": 1, "cash": 3}, b.paths()),
        ("call", {"time": 0.5, "fraction": 0.06}, GRID_RULE | {"paths": 2048, "grid": 256}),
    ],
)
def test_a_calls_boundary_on_a_dividend_date_is_that_before_the_drop(right, dividend, method):
    args = (
        b.vanilla(right, exercise=4),
        b.black_scholes(),
        b.market(dividends=[dividend], dividend_yield=0),
    )
    asked = {"boundary": {"times": [0.25, 0.5, 1]}}
    ours, theirs = (
        b.answer(*args, method, tolerance=0.2, **asked).boundary,
        b.answer(*args, **asked).boundary,
    )
    assert_tables_agree(ours, theirs, "spots", at_most=8)
    [paying] = ours.regions[ours.times.index(dividend["time"])]
    [expected] = theirs.regions[ours.times.index(dividend["time"])]
    assert paying[-1] == (pytest.approx(expected[-1][0], rel=0.02), None)


@pytest.mark.parametrize(
    ("right", "rate", "paid"), [("put", -0.02, -0.1), ("put", -0.002, -0.1), ("call", -0.1, -0.02)]
)
def test_a_region_under_negative_rates_has_its_far_edge(right, rate, paid):
    args = (
        b.vanilla(right, exercise=4),
        b.black_scholes(0.15),
        b.market(rate=rate, dividend_yield=paid),
    )
    boundary = b.answer(*args, b.paths(), tolerance=0.2, boundary={"times": [0.75]}).boundary
    [[[region]]] = boundary.regions
    # So far from the strike, exercise only trades a quarter's interest against a quarter's yield.
    far = 100 * math.expm1(-rate / 4) / math.expm1(-paid / 4)
    assert region[right == "call"] == pytest.approx(far, rel=0.03)


def test_a_boundary_far_from_the_strike_is_found():
    args = b.vanilla("call", exercise=4), b.black_scholes(0.15), b.market(dividend_yield=0.02)
    [[[(edge, end)]]] = b.answer(
        *args, b.paths(), tolerance=0.2, boundary={"times": [0.75]}
    ).boundary.regions
    assert (edge, end) == (
        pytest.approx(100 * math.expm1(-0.05 / 4) / math.expm1(-0.02 / 4), rel=0.03),
        None,
    )


def test_a_surface_holds_at_a_second_variance_far_from_todays():
    asked = {
        "times": [0, 0.5],
        "variances": [0.03, 0.5],
        "spots": [80, 100, 120],
        "at": {"variances": [0.6]},
    }
    contract = b.vanilla(exercise=2)
    ours = b.answer(contract, b.DOUBLE, method=b.paths(), tolerance=0.3, surface=asked).surface
    for (i, j, k), value in np.ndenumerate(ours.values):
        if i:  # what is left is a European put, or exercise now
            pairs = zip(b.DOUBLE["factors"], (asked["variances"][j], 0.6), strict=True)
            model = b.DOUBLE | {"factors": [factor | {"v0": v0} for factor, v0 in pairs]}
            spot = asked["spots"][k]
            held = b.price(b.vanilla(expiry=0.5), model, b.market(spot=spot)).value
            assert abs(value - max(held, 100 - spot)) <= ours.errors[i][j][k] < 0.1 * held


@pytest.mark.parametrize("other", [40, 250])
def test_a_surface_holds_at_a_second_spot_far_from_todays(other):
    model, market = two_assets(0.2, 0.3), {"spot": [100, 100], "rate": 0.05}
    asked = {"times": [0.5], "variances": [0.04], "spots": [90, 120, 240], "at": {"spots": [other]}}
    ours = b.answer(rainbow(exercise=2), model, market, tolerance=0.3, surface=asked).surface
    for spot, value, error in zip(
        asked["spots"], ours.values[0][0], ours.errors[0][0], strict=True
    ):
        held = b.price(rainbow(expiry=0.5), model, market | {"spot": [spot, other]}, tolerance=0.03)
        assert abs(value - held.value) - held.error <= error < 0.04 * held.value + 0.5


@pytest.mark.parametrize("average", [45, 190])
def test_a_surface_holds_at_an_average_far_from_todays(average):
    """With one fixing of two to come, holding on is half a vanilla."""
    model, contract = b.black_scholes(0.2), b.asian(fixings=2, exercise=2)
    asked = {"times": [0.5], "spots": [80, 130, 180], "at": {"average": average}}
    ours = b.answer(contract, model, tolerance=0.3, surface=asked).surface
    for spot, value, error in zip(
        asked["spots"], ours.values[0][0], ours.errors[0][0], strict=True
    ):
        held = b.price(b.vanilla("call", 200 - average, 0.5), model, b.market(spot=spot)).value / 2
        assert abs(value - max(held, average - 100)) <= error < 0.5


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize("time", [0.1, 0.3])
def test_an_asian_outlives_a_dividend_that_takes_the_whole_spot(average, time):
    market = b.market(dividends=[{"time": time, "cash": 1000}])
    contract = b.asian("put", fixings=4, exercise=[0.5, 1], average=average)
    found = b.price(contract, market=market, tolerance=0.3)
    # Only a first fixing before the dividend adds to the average.
    first = 100 * math.exp(0.03 / 4) if time > 0.25 and average == "arithmetic" else 0
    best = max(math.exp(-0.05 * t) * (100 - first / (4 * t)) for t in (0.5, 1))
    b.assert_within_error(found, best, at_most=0.3)


@pytest.mark.parametrize(
    ("contract", "basis"),
    [
        (b.vanilla(strike=110, exercise=4), {"type": "lagged", "lags": 2}),
        (b.asian("put", 110, fixings=[0, 0.25, 0.5, 0.75, 1], exercise=4), "polynomial"),
    ],
    ids=["lagged", "a fixing today"],
)
def test_a_rules_greeks_hold_where_its_states_remember_todays_spot(contract, basis):
    args, asked = (contract, b.black_scholes(), b.market(rate=0.1)), {"greeks": ["delta", "gamma"]}
    method = b.paths(basis=basis, paths=2**20, steps=4, sampler="sobol")
    ours = b.answer(*args, method, **asked).greeks
    other = b.answer(*args, tolerance=1, greek_tolerance=0.1, **asked).greeks
    for name, share in (("delta", 0.03), ("gamma", 0.3)):
        allowed = 3 * ours[name].stderr + other[name].error
        assert abs(ours[name].value - other[name].value) < allowed < share * abs(other[name].value)


def test_the_regression_variant_is_stable_on_many_dates_and_two_assets():
    """Where Feller's condition fails, many periods have too little variance to smooth a kink."""
    assets = [b.factor(b.STANDARD), b.factor(b.heston(0.06, 1, 0.06, 0.6))]
    matrix = [[1, 0.3, -0.7, 0], [0.3, 1, 0, -0.5], [-0.7, 0, 1, 0], [0, -0.5, 0, 1]]
    model = {"type": "multi_heston", "correlation": matrix}
    model["assets"] = [{k: v for k, v in asset.items() if k != "rho"} for asset in assets]
    args = rainbow("min", "put", exercise="american"), model, {"spot": [100, 95], "rate": 0.05}
    found = b.answer(*args, GRID_RULE | {"paths": 2048, "grid": 64, "levels": 3}, tolerance=2)
    other = found.details["reference"]
    assert abs(found.price.value - other["value"]) < 3 * found.price.stderr + other["error"] < 1.5
    assert found.details["direct"] == pytest.approx(other["value"], abs=other["error"])


@pytest.mark.parametrize(
    "contract", [b.american(expiry=1e-6), b.asian(fixings=4, exercise="american")]
)
def test_the_fits_noise_makes_no_holes_in_a_region(contract):
    asked = {"times": [contract["expiry"] / 2], "variances": [0.04]}
    [[[(start, _)]]] = b.answer(
        contract, method=b.paths(), tolerance=1, boundary=asked
    ).boundary.regions
    assert start == 0


@pytest.mark.parametrize(
    ("model", "contract", "market"),
    [
        (b.heston(0.49, 2.3, 0.12, 4, -0.6), b.american("call", expiry=5), (0.075, 0.011)),
        (b.heston(0.026, 3.5, 0.018, 1.8, -0.5), b.american("call", expiry=0.004), (0.04, 0.027)),
        (b.black_scholes(0.05), b.american(expiry=10), (0.03, 0.08)),
    ],
    ids=["heavy tails", "far from the strike", "mostly drift"],
)
def test_an_americans_edge_on_paths_is_within_its_error(model, contract, market):
    args = contract, model, b.market(rate=market[0], dividend_yield=market[1])
    asked = {"boundary": {"times": [contract["expiry"] * 7 / 8]}}
    asked["boundary"]["variances"] = [model.get("v0") or model["vol"] ** 2]
    found = b.answer(*args, b.paths(), tolerance=10, **asked).boundary
    exact = b.answer(*args, **asked).boundary
    [[edge]], [[error]] = found.spots, found.errors
    assert abs(edge - exact.spots[0][0]) <= error + exact.errors[0][0]
    assert error < 2 * edge


def test_an_americans_surface_allows_for_exercise_between_dates_where_its_price_need_not():
    args = b.american(strike=180, expiry=2), b.black_scholes(), b.market(dividend_yield=0)
    asked = {"surface": {"times": [0, 1], "spots": [100, 140, 150, 160]}}
    ours = b.answer(*args, b.paths(), tolerance=0.4, **asked)
    assert ours.price.error < 0.01  # it is exercised today
    interest = 180 * 0.05 * 2 / ours.details["dates"]  # which the bound credits for a period
    assert_tables_agree(ours.surface, b.answer(*args, **asked).surface, "values", 1.2 * interest)
