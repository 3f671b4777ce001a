"""Early exercise by regression under `local_vol` and `slv`, where a return depends on the spot and
on the date."""

import numpy as np
import pytest

from benchmarks.coverage import solver
from tests import builders as b
from tests.models.test_leverage import BOTH, GRID, PATHS, local, slices, slv
from tests.regression.test_hard_cases import assert_tables_agree

CASH = b.market(dividends=[{"time": 1 / 3, "cash": 8}, {"time": 0.6, "fraction": 0.03}])
BERMUDAN = b.vanilla(strike=105, exercise=4)


@BOTH
@pytest.mark.parametrize(("anchor", "market"), [(None, b.market()), (None, CASH), (110, CASH)])
def test_bounds_enclose_the_grids_price(model, anchor, market):
    terms = BERMUDAN, model(anchor=anchor), market
    found, truth = b.answer(*terms, PATHS, tolerance=0.1, bounds=True), b.price(*terms, GRID)
    b.assert_within_error(found.price, truth, 0.1)
    for bound in found.bounds.lower, found.bounds.upper:
        b.assert_within_error(bound, truth, 0.1, found.details["bias_parts"]["gap"])
    assert found.details["dates"] == (6 if market is CASH else 4)  # a change of slice is no date


def test_an_american_call_is_exercised_before_its_dividends():
    terms = b.american("call", 95), local(anchor=110), CASH
    b.assert_within_error(b.price(*terms, PATHS, tolerance=0.1), b.price(*terms, GRID), 0.1)


@pytest.mark.parametrize(("greek", "anchor"), [("delta", None), ("delta", 100), ("theta", 100)])
def test_greeks_agree_with_the_grids(greek, anchor):
    terms, asked = (BERMUDAN, local(anchor=anchor), b.market()), {"greeks": [greek]}
    found = b.answer(*terms, PATHS, tolerance=1, greek_tolerance=0.1, **asked).greeks[greek]
    truth = b.answer(*terms, GRID, **asked).greeks[greek]
    b.assert_within_error(found, truth, 0.1 * abs(truth.value))


@pytest.mark.parametrize("steps", [None, 48])
def test_a_chosen_rule_comes_near_the_grid_with_no_allowance_for_bias(steps):
    terms = BERMUDAN, local(anchor=110), CASH
    method = b.paths(basis="polynomial", paths=60_000, steps=steps, sampler="sobol")
    found = b.price(*terms, method | {"estimate_bias": False})
    assert found.stderr < 0.03
    assert found.value == pytest.approx(b.price(*terms, GRID).value, abs=3 * found.stderr + 0.03)


def test_an_american_asian_under_a_flat_leverage_is_that_under_heston():
    contract = b.asian("put", fixings=3, exercise="american")
    flat = slv(leverage=slices(shapes=[(0.4, [0], [1.5]), (1, [-1, 1], [1.5, 1.5])]), anchor=90)
    found = b.price(contract, flat, CASH, tolerance=0.2)
    truth = b.price(contract, b.heston(0.09, 1.5, 0.09, 1.2), CASH, tolerance=0.2, seed=1)
    b.assert_within_error(found, truth, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("exercise", [4, "american"])
def test_an_asian_agrees_with_a_separate_solver(exercise):
    contract = b.asian("put", 103, 4, exercise=exercise)
    request = b.request(contract, local(anchor=104), tolerance=0.03)
    truth, uncertainty = solver.solve(request, 4)["price"]
    assert uncertainty < 0.01
    b.assert_within_error(b.ENGINE.price(request).price, truth, 0.03, uncertainty)


def test_a_boundary_and_a_surface_agree_with_the_grids():
    market = b.market(dividends=[{"time": 0.3, "cash": 4}, {"time": 0.6, "fraction": 0.03}])
    terms = b.vanilla("call", 105, exercise=10), local(anchor=110), market
    asked = {"boundary": {"times": [0.3, 0.6]}, "surface": {"times": [0, 0.5]}}
    found, truth = b.answer(*terms, PATHS, tolerance=0.1, **asked), b.answer(*terms, **asked)
    assert_tables_agree(found.boundary, truth.boundary, "spots", at_most=5)
    assert_tables_agree(found.surface, truth.surface, "values", at_most=0.3)


@pytest.mark.parametrize("rule_drift", [None, 0.3])
def test_real_world_paths_drift_through_slices_that_stay_put(rule_drift):
    model, call = local(), b.vanilla("call", exercise=2)
    asked = {"drift": 0.3, "rule_drift": rule_drift, "paths": 50_000}
    found = b.answer(call, model, {"spot": 100}, real_world=asked, tolerance=1)
    request = {"model": model, "market": {"spot": 100}, "times": [1.0], "drift": 0.3}
    spots = b.ENGINE.simulate(request | {"paths": 50_000, "steps": 64}).spot[:, -1]
    # With no rates the call is held to expiry, but where holding it is worth no more than a tie.
    outcome = found.real_world["exercise"]
    assert outcome.chance.value == pytest.approx(np.mean(spots > 100), abs=0.008)
    if rule_drift:
        assert outcome.deviation.value == pytest.approx(np.maximum(spots - 100, 0).std(), 0.03)


def test_the_bias_of_steps_that_pass_over_a_cliff_counts():
    terms = b.vanilla(exercise=4), local(slices=slices(1, [(1, [-0.01, 0.01], [0.3, 0.15])]))
    found, truth = b.price(*terms, method=PATHS, tolerance=0.4), b.price(*terms, method=GRID)
    assert abs(found.value - truth.value) > 10 * found.stderr
    b.assert_within_error(found, truth, 0.4)


def test_the_bias_of_ripples_counts_though_eight_times_the_steps_leave_it_as_it_is():
    ripples = 1, np.linspace(-0.5, 0.5, 41).tolist(), [1, 1.3] * 20 + [1]
    terms = b.vanilla(exercise=4), slv(leverage=slices(1, [ripples]))
    found, truth = b.answer(*terms, method=PATHS, tolerance=0.4), b.price(*terms, method=GRID)
    assert 0.03 < abs(found.price.value - truth.value) < found.details["bias_parts"]["steps"] < 0.2


def test_auto_takes_paths_where_the_grid_refuses():
    flat = slv(rho=-1, leverage=slices(shapes=[(1, [0], [1])]))
    found = b.answer(BERMUDAN, flat, tolerance=0.2)
    assert found.details["method"] == PATHS
    b.assert_within_error(found.price, b.price(BERMUDAN, b.heston(rho=-1), tolerance=0.05), 0.2)


def test_slices_that_are_too_steep_are_refused():
    cliff = local(slices=slices(1, [(1, [0, 1e-6], [0.1, 0.5])]))
    assert b.refusal(b.request(b.asian(exercise="american"), cliff)).field == "model"
