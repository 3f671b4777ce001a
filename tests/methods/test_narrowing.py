"""Finer rounds on a grid are only for the outputs that still miss their tolerance."""

import pytest

from tests import builders as b

GRIDS = ["finite_difference", "conditional_pde"]


@pytest.mark.parametrize("method", GRIDS)
def test_greeks_of_different_rounds_each_hold(method):
    """Delta is done in the first round, and vanna needs a finer one."""
    terms = b.american(), b.black_scholes(), b.market()
    greeks = ["delta", "rho", "vanna", "theta"]
    found = b.answer(*terms, method, greeks=greeks, greek_tolerance=0.002)
    truth = b.answer(*terms, "integral_equation", greeks=greeks, greek_tolerance=1e-4)
    assert not found.warnings
    b.assert_within_error(found.price, truth.price, 0.01)
    for name, greek in truth.greeks.items():
        b.assert_within_error(found.greeks[name], greek, 0.0021 * abs(greek.value))


def test_a_gamma_that_is_done_is_not_undone_by_a_round_for_the_price():
    """Beside the boundary, gamma's error swings from one grid to the next."""
    terms = b.american(strike=110), b.STANDARD, b.market(dividend_yield=0)
    found = b.answer(*terms, tolerance=1e-3, greeks=["gamma"], boundary=True)
    assert not found.warnings
    assert found.boundary
    b.assert_within_error(found.price, 10.3785, 1e-3, uncertainty=2e-4)
    assert found.details["steps"] < 150


@pytest.mark.parametrize("method", GRIDS)
def test_a_put_that_is_exercised_today_has_no_slope_in_a_small_variance(method):
    terms = b.american(strike=112, expiry=0.08), b.heston(v0=0.01, theta=0.012)
    found = b.answer(*terms, b.market(dividend_yield=0), method, greeks=["d_v0"])
    assert not found.warnings
    b.assert_within_error(found.greeks["d_v0"], 0, 1e-3)


def test_a_volga_whose_shortest_bumps_cross_the_boundary_owns_up():
    """The boundary is at 68.75."""
    terms = b.american(), b.black_scholes(0.275), b.market(spot=68.9)
    found, truth = (b.answer(*terms, m, greeks=["volga"]) for m in ("finite_difference", "auto"))
    assert [warning.code for warning in found.warnings] == ["tolerance_not_met"]
    volga = truth.greeks["volga"]
    b.assert_within_error(found.greeks["volga"], volga, 1.2 * volga.value)


def test_a_trade_that_is_done_with_the_variance_leaves_its_rows_to_the_batch():
    """This variance stands still unless a bump moves it. The first trade needs a finer round only
    for its price."""
    model = b.heston(sigma=0)
    requests = [
        b.request(b.vanilla(strike=strike), model, method="finite_difference", **more)
        | {"tolerance": 1e-4, "greeks": ["d_theta"]}
        for strike, more in ((100, {}), (60, {"greek_tolerance": 2e-4}))
    ]
    truth = b.answer(b.vanilla(strike=60), model, method="fourier", greeks=["d_theta"])
    found = b.ENGINE.price_batch(requests).results[1]
    b.assert_within_error(found.greeks["d_theta"], truth.greeks["d_theta"], 1e-3)
