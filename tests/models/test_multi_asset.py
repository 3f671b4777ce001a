"""Several assets, each under its own model."""

import json
import math

import numpy as np
import pytest
from scipy.stats import norm

import volkern
from tests import builders as b
from tests.models.test_leverage import local, slv
from tests.service.test_cli import run
from volkern_io.fits import joined

MARKET = {"spot": [100, 95], "rate": 0.03, "dividend_yield": [0.01, 0.03]}
FLAT = [{"time": 1, "log_moneyness": [0], "values": [0.2]}]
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


def forwards(spot, growth):
    points = [{"time": t, "forward": spot * math.exp(growth * t**2)} for t in (0.4, 1.2)]
    return {"forwards": points, "forwards_spot": spot}


DAYS = "2026-03-02", "2026-04-01"
FITS = [
    {
        "model": local(anchor=100),
        "market": forwards(100, -0.05)
        | {"spot": 97, "rate": 0.01, "valuation_date": DAYS[0]}
        | {"dividends": [{"time": "2026-03-20", "cash": 3}, {"time": "2026-08-03", "cash": 4}]},
    },
    {
        "model": slv(anchor=50, sigma=0.4),
        "market": forwards(50, 0.04)
        | {"spot": 53, "rate": [{"time": 0.5, "zero_rate": 0.03}, {"time": 1, "zero_rate": 0.04}]}
        | {"valuation_date": DAYS[1], "dividends": [{"time": "2026-09-01", "fraction": 0.03}]},
    },
    {"model": b.heston(sigma=0.4), "market": {"spot": 200, "dividend_yield": 0.02}},
]
THREE = joined(FITS, "fits")
THREE["model"]["correlation"] = [[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]]


def alone(place, **more):
    """A put on one of three assets: under its own fit on a grid, and among the others on paths."""
    own, day = FITS[place]["market"], {"fitted_on": DAYS[0] if place == 0 else DAYS[1]}
    dated = [
        {"time": "2026-09-30T12:00", "zero_rate": 0.03},
        {"time": "2027-04-01", "zero_rate": 0.04},
    ]
    market = own | day | {"valuation_date": DAYS[1], "rate": dated}
    put = b.vanilla(strike=own["spot"], expiry=0.7)
    truth = b.request(put, FITS[place]["model"], market, "finite_difference", **more)
    put = put | {"type": "rainbow", "on": "basket", "weights": np.eye(3)[place].tolist()}
    return truth, THREE | {"contract": put, **more}


@pytest.mark.parametrize("place", range(3))
def test_each_asset_reprices_the_vanilla_of_its_own_fit(place):
    tolerance = FITS[place]["market"]["spot"] / 1500
    truth, answer = map(b.ENGINE.price, alone(place, tolerance=tolerance))
    assert answer.details["forward"][place] == pytest.approx(truth.details["forward"], rel=1e-12)
    assert answer.details["slices"] == ["stay at the anchor"] * 2 + [None]
    b.assert_within_error(answer.price, truth.price, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 1])
def test_each_asset_has_the_greeks_of_its_own_fit(place):
    names = {"theta": "theta", "rho": "rho", "vega": f"vega[{place}]", "delta": f"delta[{place}]"}
    if place:
        names = {"delta": "delta[1]", "d_v0": "d_assets[1].v0", "vega": "vega[1]"}
    one, several = alone(place, tolerance=0.1, greek_tolerance=0.1)
    truth = b.ENGINE.price(one | {"greeks": list(names), "greek_tolerance": 0.01}).greeks
    greeks = b.ENGINE.price(several | {"greeks": list(names.values())}).greeks
    for name, among in names.items():
        b.assert_within_error(greeks[among], truth[name], 0.1 * abs(truth[name].value))


def test_the_command_line_joins_saved_fits_and_takes_only_the_correlation(tmp_path):
    flags = []
    for place, fit in enumerate(FITS):
        (file := tmp_path / f"{place}.json").write_text(json.dumps(fit))
        flags += "--calibration", file
    few = {"contract": b.vanilla(type="rainbow", on="min"), "method": b.paths(paths=2048, steps=8)}
    own = few | {"model": {"correlation": THREE["model"]["correlation"]}}
    answer = json.loads(run("price", "-", "--json", *flags, stdin=json.dumps(own)).stdout)
    assert answer["price"]["value"] == pytest.approx(b.ENGINE.price(THREE | few).price.value)
    assert '"correlation"' in run("price", "-", *flags, stdin=json.dumps(few)).stderr


def test_a_ladder_moves_the_vol_of_every_asset():
    model = pair(local(slices=FLAT), b.black_scholes(0.3))
    request = b.request(EXCHANGE, model, MARKET, tolerance=0.03)
    ladder = b.ENGINE.scenarios({"request": request, "spot_shifts": [0.1], "vol_shifts": [-0.05]})
    b.assert_within_error(ladder.prices[0][0], margrabe(110, 104.5, 0.15, 0.25), 0.03)


def test_perfectly_correlated_twins_under_local_vol_never_part():
    market = {
        "spot": [100, 100],
        "dividends": [{"time": 0.4, "cash": 5, "asset": i} for i in (0, 1)],
    }
    request = {"model": pair(local(), local(), 1), "market": market, "times": [1], "paths": 256}
    spots = volkern.simulate(request | {"drift": 0.1}).spot[:, 0]
    assert spots[:, 0].std() > 10
    np.testing.assert_allclose(spots[:, 0], spots[:, 1], rtol=1e-5)


def test_flat_slices_have_margrabes_price():
    model = pair(local(slices=FLAT), b.black_scholes(0.3))
    b.assert_within_error(b.price(EXCHANGE, model, MARKET), margrabe(), 0.01)


def test_refusals_name_the_asset():
    def field(second=b.STANDARD, **market):
        return b.refusal(b.request(EXCHANGE, pair(local(), second), MARKET | market)).field

    short = [{"time": 1, "log_moneyness": [0, 1], "values": [1]}]
    assert field(slv(leverage=short)) == "model.assets[1].leverage[0].values"
    assert field(assets=[{}, forwards(95, 0)]) == "market.assets[1].forwards"
    assert field(assets=[{}]) == "market.assets"
