"""Double Heston, several assets and the commodity, each against a case that reduces to another."""

import copy
import math

import numpy as np
import pytest
from scipy import stats

import volkern
from tests import builders as b
from tests.api.every_contract import CONTRACTS, offered
from tests.api.test_support import changes

PAIR = {
    "spot": [100, 95],
    "rate": 0.03,
    "dividend_yield": [0.01, [{"time": 1.0, "zero_rate": 0.04}]],
}
RATE = {"spot": 100, "rate": 0.03}
GRID = {"type": "conditional_pde", "paths": 2048}


def rainbow(on="max", right="put", **more):
    return b.vanilla(right, type="rainbow", on=on, **more)


@pytest.mark.parametrize(
    "contract", [b.vanilla(), b.vanilla(exercise=4), b.barrier(monitoring=3)], ids=str
)
def test_two_equal_factors_are_one_heston(contract):
    halves = [b.factor(b.heston(v0, theta=theta)) for v0, theta in ((0.01, 0.025), (0.03, 0.015))]
    asked = {"greeks": ["delta", "vega"], "greek_tolerance": 0.1, "tolerance": 0.05}
    double = b.answer(contract, {"type": "double_heston", "factors": halves}, **asked)
    single = b.answer(contract, **asked)
    b.assert_within_error(double.price, single.price, at_most=0.05)
    for name, greek in single.greeks.items():
        b.assert_within_error(double.greeks[name], greek, at_most=0.1 * abs(greek.value))


@pytest.mark.parametrize("name", ["european", "geometric", "forward start", "swap", "lookback"])
def test_double_hestons_methods_agree(name):
    tolerance = 5e-4 if name == "swap" else 0.2
    first, *rest = (
        b.price(CONTRACTS[name], b.DOUBLE, method=m, tolerance=tolerance)
        for m in offered(name, False, "double_heston")
    )
    for other in rest:
        b.assert_within_error(other, first, tolerance)


def test_a_second_factor_moves_the_boundary_and_has_greeks_of_its_own():
    def edge(variance):
        asked = {"times": [0.5], "variances": [0.03], "at": {"variances": [variance]}}
        return b.answer(b.vanilla(exercise=2), b.DOUBLE, boundary=asked).boundary

    assert edge(0.1).spots[0][0] < edge(0.01).spots[0][0] - 5
    assert edge(0.1).at == {"variances": [0.1]}
    asked = {"greeks": ["d_factors[1].kappa", "d_spot_d_factors[1].v0", "vega[0]"]}
    grid, exact = (
        b.answer(model=b.DOUBLE, method=m, **asked).greeks for m in ("conditional_pde", "fourier")
    )
    for name, greek in exact.items():
        b.assert_within_error(grid[name], greek, at_most=0.02 * abs(greek.value))


def test_the_best_and_the_worst_add_up_to_both_assets():
    best, worst = (
        b.price(rainbow(on), b.TWO_ASSETS, PAIR, tolerance=0.15) for on in ("max", "min")
    )
    singles = [
        b.price(
            model={"type": "heston", "rho": rho, **asset},
            market=b.market(spot=spot, rate=0.03, dividend_yield=q),
        )
        for asset, rho, spot, q in zip(
            b.TWO_ASSETS["assets"], (-0.3, -0.35), (100, 95), (0.01, 0.04), strict=True
        )
    ]
    b.assert_within_error(b.total((1, best), (1, worst)), b.total(*((1, s) for s in singles)), 0.3)


@pytest.mark.parametrize("method", [b.paths(), b.paths(scheme="euler"), GRID], ids=str)
def test_an_exchange_option_has_margrabes_price_and_greeks(method):
    flat = [{"v0": v, "kappa": 0, "theta": 0, "sigma": 0} for v in (0.09, 0.04)]
    correlation = np.eye(4) + 0.4 * np.pad([[0, 1], [1, 0]], (0, 2))
    model = {"type": "multi_heston", "assets": flat, "correlation": correlation}
    contract, market = rainbow("basket", "call", strike=0, weights=[1, -1]), {"spot": [100, 95]}
    names = ["delta[1]", "gamma[0,1]", "d_correlation[0,1]"]
    found = b.answer(
        contract, model, market, method, tolerance=0.1, greeks=names, greek_tolerance=0.1
    )
    vol = math.sqrt(0.13 - 2 * 0.4 * 0.06)
    d = math.log(100 / 95) / vol + vol / 2
    b.assert_within_error(found.price, 100 * stats.norm.cdf(d) - 95 * stats.norm.cdf(d - vol), 0.1)
    exact = -stats.norm.cdf(d - vol), -stats.norm.pdf(d) / (95 * vol), -6 * stats.norm.pdf(d) / vol
    for name, value in zip(names, exact, strict=True):
        b.assert_within_error(found.greeks[name], value, at_most=0.1 * abs(value))


def test_paths_have_the_whole_correlation():
    body = {"model": b.TWO_ASSETS, "market": PAIR, "times": [0.01], "paths": 2**17}
    paths = b.ENGINE.simulate(body)
    drivers = np.concatenate([np.log(paths.spot[:, 0]), paths.variance[:, 0]], axis=1)
    np.testing.assert_allclose(np.corrcoef(drivers.T), b.TWO_ASSETS["correlation"], atol=0.012)


def test_a_basket_of_one_asset_is_its_vanilla_with_early_exercise_and_dividends():
    market = PAIR | {
        "dividends": [{"time": 0.5, "cash": 8, "asset": 1}, {"time": 0.25, "cash": 9, "asset": 0}]
    }
    found = b.price(
        rainbow("basket", "call", weights=[0, 1], exercise=2), b.TWO_ASSETS, market, tolerance=0.5
    )
    alone = b.market(spot=95, rate=0.03, dividend_yield=0.04, dividends=[{"time": 0.5, "cash": 8}])
    model = {"type": "heston", "rho": -0.35, **b.TWO_ASSETS["assets"][1]}
    b.assert_within_error(found, b.price(b.vanilla("call", exercise=2), model, alone), at_most=0.5)


@pytest.mark.parametrize(
    ("contract", "model", "market"),
    [
        (rainbow(exercise=3), b.TWO_ASSETS, PAIR),
        (b.vanilla(exercise=3), b.COMMODITY, RATE),
        (b.vanilla("call"), b.COMMODITY, RATE),
    ],
    ids=["two assets", "commodity", "European commodity"],
)
def test_the_grid_and_the_paths_agree(contract, model, market):
    v0 = (model.get("assets") or model["factors"])[0]["v0"]
    points = {"variances": [v0], "at": {"spots": [65]} if "assets" in model else None}
    asked = {"tolerance": 1, "boundary": "exercise" in contract and points}
    grid = b.answer(contract, model, market, GRID, **asked)
    paths = b.answer(contract, model, market, **asked | {"tolerance": 0.25})
    assert (
        abs(grid.price.value - paths.price.value) < 3 * grid.price.stderr + paths.price.error < 0.8
    )
    if grid.boundary:
        assert grid.boundary.spots[1][0] == pytest.approx(paths.boundary.spots[1][0], rel=0.05)


def test_a_commoditys_log_price_has_its_known_mean_and_variance():
    model = b.COMMODITY | {"factors": [b.factor(b.heston(0.04, 2, 0.04, 0.3, 0))] * 2}
    logs = np.log(
        b.ENGINE.simulate({"model": model, "market": RATE, "times": [0.7], "paths": 2**18})
        .spot[:, 0]
        .astype(float)
    )
    trend = [math.log(104) + 0.1 * math.sin(2 * math.pi * (t + 0.1)) for t in (0, 0.7)]
    mean = trend[1] + (math.log(100) - trend[0]) * math.exp(-1.05)
    spikes = 4 * 2 * (0.6 * 0.1**2 + 0.4 * 0.08**2) * (1 - math.exp(-8.4)) / 12
    for sample, expected in (
        (logs, mean),
        ((logs - mean) ** 2, 0.08 * (1 - math.exp(-2.1)) / 3 + spikes),
    ):
        assert abs(sample.mean() - expected) < 3.5 * stats.sem(sample) < 0.02 * expected


def expected_refusal(path):
    """The field that is named when the one at `path` is changed, or None if it is priced."""
    match path:
        case ("model", "correlation", i, j):  # no longer symmetric, or 1 on the diagonal
            return f"model.correlation[{min(i, j)}][{max(i, j)}]"
        case ("contract", "fixings"):  # now more than the steps
            return "method.steps"
    return None


@pytest.mark.parametrize(
    ("contract", "model", "market"),
    [
        (b.vanilla(exercise=2), b.DOUBLE, RATE),
        (b.vanilla(exercise=2), b.COMMODITY, RATE),
        (b.asian(), b.COMMODITY, RATE),
        (rainbow("basket", weights=[0.5, 0.6]), b.TWO_ASSETS, PAIR),
        (rainbow(exercise=2), b.TWO_ASSETS, PAIR),
    ],
)
def test_every_input_moves_the_price_or_is_refused(contract, model, market):
    body = b.request(
        contract, model, market, b.paths(paths=2048, steps=6, variance_reduction=False)
    )
    base, still = b.ENGINE.price(body).price.value, []
    for path, value in changes({part: body[part] for part in ("model", "market", "contract")}):
        changed = place = copy.deepcopy(body)
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value
        try:
            still += [path] * (b.ENGINE.price(changed).price.value == base)
        except volkern.RequestError as error:
            assert error.errors[0].field == expected_refusal(path), path
        else:
            assert expected_refusal(path) is None, path
    assert still in ([], [("market", "dividend_yield", 1, 0, "time")])  # a flat curve has no time


def with_correlation(rows):
    return b.TWO_ASSETS | {"correlation": rows}


@pytest.mark.parametrize(
    ("contract", "model", "market", "method", "field", "words"),
    [
        (
            rainbow(),
            with_correlation((1.9 * np.eye(4) - 0.9).tolist()),
            PAIR,
            "auto",
            "model.correlation",
            "semidefinite",
        ),
        (
            rainbow(),
            with_correlation(np.tri(4).tolist()),
            PAIR,
            "auto",
            "model.correlation[0][1]",
            "equal",
        ),
        (rainbow(), with_correlation([[1]]), PAIR, "auto", "model.correlation", "4 by 4"),
        (rainbow(), b.TWO_ASSETS, RATE, "auto", "market.spot", "list of 2"),
        (
            rainbow(),
            b.TWO_ASSETS,
            PAIR | {"dividends": [{"time": 0.5, "cash": 1}]},
            "auto",
            "market.dividends[0].asset",
            "0 to 1",
        ),
        (rainbow(), b.TWO_ASSETS, PAIR, b.paths(scheme="ou"), "method.scheme", "qe"),
        (rainbow("basket"), b.TWO_ASSETS, PAIR, "auto", "contract.weights", "each"),
        (b.vanilla(), b.TWO_ASSETS, PAIR, "auto", "contract.type", "rainbow"),
        (b.vanilla(), b.STANDARD, PAIR, "auto", "market.spot", "one number"),
        (b.vanilla(), b.COMMODITY, b.market(), "auto", "market.dividend_yield", "own drift"),
        (b.vanilla(), b.COMMODITY, RATE, "fourier", "method.type", "monte_carlo"),
    ],
)
def test_refusals(contract, model, market, method, field, words):
    error = b.refusal(b.request(contract, model, market, method))
    assert error.field == field
    assert words in error.message
