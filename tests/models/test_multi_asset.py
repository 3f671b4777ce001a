"""Several assets, each under its own model."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from tests import builders as b

MARKET = {"spot": [100, 95], "rate": 0.03, "dividend_yield": [0.01, 0.03]}
EXCHANGE = b.vanilla("call", 0, type="rainbow", on="basket", weights=[1, -1])


def pair(first, second, correlation=0.5):
    matrix = [[1, correlation], [correlation, 1]]
    return {"type": "multi_asset", "assets": [first, second], "correlation": matrix}


def margrabe(spot=100, other=95, vol=0.2, other_vol=0.3, correlation=0.5):
    first, second = spot * math.exp(-0.01), other * math.exp(-0.03)
    deviation = math.sqrt(vol**2 + other_vol**2 - 2 * correlation * vol * other_vol)
    d = math.log(first / second) / deviation + deviation / 2
    return first * norm.cdf(d) - second * norm.cdf(d - deviation)


def test_an_exchange_option_has_margrabes_price_and_greeks():
    def slope(name, at, value=margrabe):
        return (value(**{name: at * 1.001}) - value(**{name: at * 0.999})) / (0.002 * at)

    truths = {
        "d_correlation[0,1]": slope("correlation", 0.5),
        "delta[1]": slope("other", 95),
        "gamma[0,1]": slope(
            "spot", 100, lambda spot: slope("other", 95, lambda other: margrabe(spot, other))
        ),
        "vega[0]": slope("vol", 0.2),
        "d_assets[1].vol": slope("other_vol", 0.3),
        "vega": slope("vol", 0.2) + slope("other_vol", 0.3),
    }
    model = pair(b.black_scholes(0.2), b.black_scholes(0.3))
    answer = b.answer(EXCHANGE, model, MARKET, greeks=list(truths), greek_tolerance=0.03)
    b.assert_within_error(answer.price, margrabe(), 0.01)
    for name, truth in truths.items():
        b.assert_within_error(answer.greeks[name], truth, 0.04 * abs(truth))


@pytest.mark.parametrize("rho", [-0.7, 1])
def test_it_is_multi_heston_with_the_correlations_that_the_spots_pass_on(rho):
    first, second, c = b.heston(sigma=0.4, rho=rho), b.heston(0.09, 2, 0.06, 0.5, -0.4), 0.6
    loadings = np.array([[1, 0], [0, 1], [rho, 0], [0, -0.4]])
    matrix = loadings @ [[1, c], [c, 1]] @ loadings.T
    np.fill_diagonal(matrix, 1)
    assets = [{k: a[k] for k in ("v0", "kappa", "theta", "sigma")} for a in (first, second)]
    whole = {"type": "multi_heston", "assets": assets, "correlation": matrix.tolist()}
    worst = b.vanilla(type="rainbow", on="min")
    one, other = (
        b.price(worst, model, MARKET, tolerance=0.05, seed=seed)
        for seed, model in enumerate((pair(first, second, c), whole))
    )
    b.assert_within_error(one, other, 0.05)


@pytest.mark.parametrize(
    ("contract", "template"), [(b.autocallable(), "phoenix"), (b.asian(), "basket_asian")]
)
def test_a_contract_on_one_asset_points_to_a_template(contract, template):
    fault = b.refusal(b.request(contract, pair(b.STANDARD, b.STANDARD), MARKET))
    assert fault.field == "contract.type"
    assert f"volkern template {template}" in fault.message
