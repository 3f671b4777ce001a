import copy
import math

import pytest
import QuantLib as ql

from tests import builders as b
from tests import quantlib
from tests.api.every_contract import CONTRACTS


@pytest.mark.parametrize("method", ["fourier", "conditional_pde", "monte_carlo"])
def test_black_scholes_greeks_agree_with_quantlib(method):
    option = ql.VanillaOption(quantlib.payoff("call", 110), quantlib.in_a_year())
    quantlib.value(option, ql.AnalyticEuropeanEngine(quantlib.black_scholes_process()))
    found = b.answer(b.vanilla("call", 110), b.black_scholes(), method=method, greeks="all").greeks
    for name in ("delta", "gamma", "theta", "rho", "vega"):
        expected = getattr(option, name)()
        b.assert_within_error(found[name], expected, 0.01 * abs(expected))
    b.assert_within_error(found["d_vol"], option.vega(), 0.4)


@pytest.mark.parametrize(
    ("method", "names", "share"),
    [
        ("conditional_pde", "all", 0.05),
        ("monte_carlo", ["delta", "gamma", "vega", "d_v0", "d_jump_intensity"], 0.01),
        ("monte_carlo", ["theta", "d_sigma"], 0.02),
        ("monte_carlo", ["volga"], 0.05),
        ("monte_carlo", ["d_rho"], 0.15),  # which is near zero here
    ],
)
def test_greeks_agree_with_the_formula_where_feller_fails(method, names, share):
    """At d < 1 a pathwise derivative in the variance's parameters would be wrong."""
    contract = b.vanilla(strike=92)
    exact = b.answer(contract, b.SVCJ, greeks=names)
    found = b.answer(
        contract, b.SVCJ, method=method, greeks=names, greek_tolerance=share, tolerance=0.1
    )
    for name, greek in exact.greeks.items():
        b.assert_within_error(found.greeks[name], greek, 1.3 * share * max(abs(greek.value), 0.08))


@pytest.mark.parametrize("edge", ["sigma=0", "kappa=0", "theta=0", "v0=0", "rho=-1", "rho=1"])
def test_at_an_edge_the_derivative_is_one_sided(edge):
    model, (field, value) = b.EDGES[edge], edge.split("=")
    step = -1e-6 if value == "1" else 1e-6
    slope = (
        b.price(model=model | {field: model[field] + step}).value - b.price(model=model).value
    ) / step
    for method, share in (("fourier", 1e-3), ("conditional_pde", 0.05)):
        found = b.answer(model=model, method=method, greeks=[f"d_{field}"], greek_tolerance=share)
        b.assert_within_error(
            found.greeks[f"d_{field}"], slope, share * max(abs(slope), 0.1), 1e-4 * abs(slope)
        )


@pytest.mark.parametrize("name", CONTRACTS)
def test_delta_and_rho_are_what_repricing_gives(name):
    body = b.request(
        CONTRACTS[name], b.heston(sigma=0.3), greeks=["delta", "rho"], greek_tolerance=0.05
    )
    found = b.ENGINE.price(body).greeks
    for greek, field, step in (("delta", "spot", 0.5), ("rho", "rate", 0.005)):
        prices = []
        for sign in (1, -1):
            moved = copy.deepcopy(body) | {"greeks": []}
            moved["market"][field] += sign * step
            prices.append(b.ENGINE.price(moved).price.value)
        slope = (prices[0] - prices[1]) / (2 * step)
        b.assert_within_error(
            found[greek], slope, 0.06 * abs(slope) + 1e-3, 0.02 * abs(slope) + 1e-6
        )


def test_theta_holds_dates_and_forward_rates_still():
    def body(days):
        curve = [{"time": 0.5 - days / 365, "zero_rate": 0.02}]
        ahead = 2 - days / 365
        curve.append({"time": ahead, "zero_rate": (0.02 * (0.5 - days / 365) + 0.06 * 1.5) / ahead})
        market = b.market(rate=curve, dividends=[{"time": 0.3 - days / 365, "cash": 2}])
        contract = b.vanilla(expiry=1 - days / 365, exercise=[0.6 - days / 365, 1 - days / 365])
        return b.request(contract, market=market, tolerance=1e-4)

    slope = (b.ENGINE.price(body(4)).price.value - b.ENGINE.price(body(-4)).price.value) / (8 / 365)
    found = b.ENGINE.price(body(0) | {"greeks": ["theta"]}).greeks["theta"]
    b.assert_within_error(found, slope, 0.01, 2e-4 / (8 / 365))


@pytest.mark.parametrize(
    ("name", "sigma", "share", "most"),
    [
        ("barrier", 0.8, 0.01, 0.011),
        ("digital", 0.8, 0.01, 0.011),
        ("autocallable", 0.5, 0.08, 0.11),
    ],
)
def test_paths_give_a_usable_gamma_for_a_payoff_that_jumps(name, sigma, share, most):
    """The note's gamma is so small that its tolerance is a share of the floor."""
    asked = {"greeks": ["gamma"], "greek_tolerance": share, "tolerance": 0.05}
    grid, paths = (
        b.answer(CONTRACTS[name], b.heston(sigma=sigma), method=method, **asked).greeks["gamma"]
        for method in ("conditional_pde", "monte_carlo")
    )
    b.assert_within_error(paths, grid, most * abs(grid.value))


def test_a_floating_lookback_that_starts_today_is_linear_in_the_spot():
    found = b.answer(b.lookback("put", [0, 0.5, 1]), greeks=["delta", "gamma"])
    b.assert_within_error(found.greeks["delta"], b.total((0.01, found.price)), 1e-3)
    b.assert_within_error(found.greeks["gamma"], 0, 1e-4)


def test_quantity_scales_everything_and_the_tolerance_is_for_the_whole():
    unit = b.answer(b.american(), greeks=["delta"])
    short = b.answer(b.american(quantity=-30), greeks=["delta"], tolerance=0.1)
    b.assert_within_error(short.price, b.total((-30, unit.price)), 0.3)
    b.assert_within_error(short.greeks["delta"], b.total((-30, unit.greeks["delta"])), 0.1)
    assert short.price.error <= 0.1


@pytest.mark.parametrize(
    ("contract", "model", "spot", "missing"),
    [
        (b.vanilla(expiry=0), b.STANDARD, 100, {"delta", "gamma"}),
        (b.vanilla(expiry=0), b.STANDARD, 99, set()),
        (b.vanilla(expiry=0, type="digital", cash=1), b.STANDARD, 100, {"delta", "gamma"}),
        (b.barrier(level=100, monitoring=[0, 0.5, 1]), b.STANDARD, 100.5, set()),
        (b.lookback(past_extreme=100, monitoring="continuous"), b.black_scholes(), 100, set()),
    ],
)
def test_a_greek_that_does_not_exist_is_said_not_to(contract, model, spot, missing):
    answer = b.answer(contract, model, b.market(spot=spot), greeks=["delta", "gamma", "rho"])
    assert {name for name, greek in answer.greeks.items() if greek.error is None} == missing
    assert [warning.code for warning in answer.warnings] == ["greek_does_not_exist"] * bool(missing)


@pytest.mark.parametrize("method", ["conditional_pde", "finite_difference", "monte_carlo"])
def test_errors_hold_for_jumps_and_extremes_at_a_tiny_expiry(method):
    digital = b.vanilla(type="digital", cash=1, expiry=1e-14)
    lookback = b.lookback(monitoring="continuous", expiry=1e-14)
    for contract, truth in ((digital, 0.5), (lookback, 100 * 0.25e-7 * math.sqrt(2 / math.pi))):
        price = b.price(contract, b.black_scholes(), method=method, tolerance=2)
        b.assert_within_error(price, truth, 2, uncertainty=1e-8)


@pytest.mark.parametrize("expiry", [1e-9, 1e-14])
@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("model", [b.black_scholes(0.2), b.STANDARD, b.BATES])
def test_a_tiny_expiry_keeps_its_time_value(expiry, exercise, model):
    price = b.price(b.vanilla(expiry=expiry, exercise=exercise), model)
    time_value = 100 * 0.2 * math.sqrt(expiry / (2 * math.pi))
    b.assert_within_error(price, time_value, 0.01, uncertainty=100 * expiry)
