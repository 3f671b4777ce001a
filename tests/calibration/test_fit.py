import json

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import volkern
from tests import builders as b
from tests.servers import ROOT
from volkern.api.models import MODELS
from volkern.calibration import slopes
from volkern_schema import Svcj
from volkern_service.cli import app

CHAIN, MARKET = ROOT / "examples/chain.csv", ROOT.parent / "shared/market"
KNOWN = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02}


def answers(model, expiries=(0.1, 0.4, 1.0, 2.5), rights=("put",), market=KNOWN, **more):
    book = [
        b.request(b.vanilla(right, 100 * np.exp(0.08 * z * t**0.5), t, **more), model, market)
        for t in expiries
        for z in range(-4, 3)
        for right in rights
    ]
    return [
        (r["contract"], a) for r, a in zip(book, b.ENGINE.price_batch(book).results, strict=True)
    ]


def vols(model, **more):
    return [
        {
            "expiry": c["expiry"],
            "strike": c["strike"],
            "implied_vol": a.details["implied_volatility"],
        }
        for c, a in answers(model, **more)
    ]


def codes(fit):
    return {notice.code for notice in fit.warnings}


@settings(max_examples=15)
@given(
    *(st.floats(*ends) for ends in ((0.01, 0.4), (0.3, 8), (0.02, 0.3), (0.2, 2.5), (-0.9, 0.4)))
)
def test_hestons_parameters_come_back(v0, kappa, theta, sigma, rho):
    assume(4 * kappa * theta / sigma**2 > 0.05)  # below that, the fit's quadrature is 2e-4 off
    model = b.heston(v0, kappa, theta, sigma, rho)
    fit = b.ENGINE.calibrate({"quotes": vols(model), **KNOWN}, starts=2)
    assert fit.rmse_vol < 1e-5
    assert b.factor(fit.model) == pytest.approx(b.factor(model), rel=5e-3, abs=1e-3)


@pytest.mark.parametrize("model", [b.BATES, b.SVCJ, b.DOUBLE], ids=lambda model: model["type"])
def test_the_other_models_give_their_vols_back(model):
    fit = b.ENGINE.calibrate({"quotes": vols(model), **KNOWN}, model=model["type"], starts=3)
    assert fit.rmse_vol < 1e-4
    b.assert_within_error(
        b.price(model=fit.model, market=fit.market), b.price(model=model), 1e-9, uncertainty=5e-3
    )


def test_the_gradients_are_those_of_the_pricers_transform():
    values, u = b.factor(b.SVCJ), 0.5 + 1j * np.array([0.3, 4, 30])
    found = slopes.log_transform(values, u, np.array(0.7))
    for name, x in values.items():
        up, down = (MODELS[Svcj](Svcj(**values | {name: x + h})) for h in (1e-6, -1e-6))
        expected = (up.log_transform([0.7], [u]) - down.log_transform([0.7], [u])) / 2e-6
        assert found.slopes[name] == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_american_quotes_lose_their_premium():
    priced = answers(b.STANDARD, (0.25, 0.75, 1.5), ("call", "put"), exercise="american")
    quotes = [
        {name: c[name] for name in ("expiry", "strike", "right")} | {"price": a.price.value}
        for c, a in priced
    ]
    fit = b.ENGINE.calibrate({"quotes": quotes}, spot=100, rate=0.05, exercise="american", starts=1)
    assert fit.rmse_vol < 5e-4
    assert b.factor(fit.model) == pytest.approx(b.factor(b.STANDARD), rel=0.05)
    assert fit.market["forwards"][-1]["forward"] == pytest.approx(100 * np.exp(0.045), rel=5e-4)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_fit_with_cash_dividends_reprices_its_quotes(exercise):
    cash = [{"time": "2026-05-01", "cash": 3}, {"time": "2026-11-01", "cash": 3}]
    market = {"spot": 100, "rate": 0.03, "dividends": cash, "valuation_date": "2026-01-01"}
    terms = b.STANDARD, (0.25, 0.5, 1.0), ("call", "put")
    priced = answers(*terms, market, exercise=exercise)
    quotes = [
        {name: c[name] for name in ("expiry", "strike", "right")} | {"price": a.price.value}
        for c, a in priced
    ]
    known = {"spot": 100, "rate": 0.03, "date": "2026-01-01", "exercise": exercise, "starts": 1}
    history = [*cash[::-1], {"time": "2025-11-01", "cash": 2.5}]
    fit = b.ENGINE.calibrate({"quotes": quotes}, dividends=history, **known)
    assert fit.market["dividends"] == cash
    assert fit.rmse_vol < 5e-4
    assert b.factor(fit.model) == pytest.approx(b.factor(b.STANDARD), rel=0.05)
    again = answers(fit.model, *terms[1:], fit.market, exercise=exercise)
    assert [a.price.value for _, a in again] == pytest.approx(
        [q["price"] for q in quotes], abs=0.02
    )


def test_a_large_dividend_hides_neither_the_spot_nor_the_need_for_a_style():
    paid = [{"time": 0.05, "fraction": 0.15}]
    priced = answers(b.STANDARD, (0.1, 0.2, 0.4), ("call", "put"), {"spot": 100, "dividends": paid})
    quotes = [
        {name: c[name] for name in ("expiry", "strike", "right")} | {"price": a.price.value}
        for c, a in priced
    ]
    request = {"quotes": quotes, "dividends": paid, "rate": 0, "starts": 1}
    with pytest.raises(volkern.RequestError, match="`exercise="):
        b.ENGINE.calibrate(request)
    assert b.ENGINE.calibrate(request, exercise="european").market["spot"] == pytest.approx(100)


def test_worthless_wings_that_are_quoted_in_pennies_do_not_move_a_fit():
    contracts = [
        b.vanilla("call" if k > 100 else "put", k, t)
        for t in (0.1, 0.3, 1)
        for k in range(40, 200, 4)
    ]
    model = b.heston(0.05, 2, 0.05, 0.6, -0.9)
    priced = b.ENGINE.price_batch([b.request(contract, model) for contract in contracts]).results
    quotes = [
        {name: c[name] for name in ("expiry", "strike", "right")}
        | {"price": max(round(a.price.value, 2), 0.01)}
        for c, a in zip(contracts, priced, strict=True)
    ]
    fit = b.ENGINE.calibrate({"quotes": quotes, **KNOWN}, starts=1)
    assert fit.quotes.dropped.keys() >= {"one_tick", "far_from_the_money"}
    assert b.factor(fit.model) == pytest.approx(b.factor(model), rel=0.03)
    near = [
        r.residual for r in fit.residuals if abs(np.log(r.strike / r.forward)) < 0.1 * r.expiry**0.5
    ]
    assert fit.rmse_near_money == pytest.approx(np.sqrt(np.mean(np.square(near))), rel=0.2)


def test_each_option_acts_and_each_doubt_is_told():
    request = {"quotes": vols(b.STANDARD), "starts": 2, **KNOWN}
    held = b.ENGINE.calibrate(request, fixed={"kappa": 3}, bounds={"rho": [-0.5, 0]})
    assert (held.model["kappa"], held.parameters["kappa"].stderr) == (3, None)
    assert held.model["rho"] == pytest.approx(-0.5, abs=1e-3)
    assert "parameter_on_bound" in codes(held)
    safe = b.ENGINE.calibrate(request, feller=True).model
    assert 1 <= 2 * safe["kappa"] * safe["theta"] / safe["sigma"] ** 2 < 1.01
    warm = b.ENGINE.calibrate(request, start=b.STANDARD, starts=1)
    assert (warm.details["evaluations"] < 6, codes(warm)) == (True, set())
    single = b.ENGINE.calibrate(request, quotes=vols(b.STANDARD, expiries=[1.0]))
    assert "parameters_not_identified" in codes(single)
    ragged = [q | {"implied_vol": 0.2 + 0.2 * (i % 2)} for i, q in enumerate(request["quotes"])]
    assert "poor_fit" in codes(b.ENGINE.calibrate(request, quotes=ragged))
    assert b.ENGINE.calibrate(CHAIN, weights="spread").model != b.ENGINE.calibrate(CHAIN).model


def test_a_chain_becomes_an_american_price(tmp_path):
    def run(*arguments):
        shown = CliRunner().invoke(app, list(map(str, arguments)))
        assert shown.exit_code == 0, shown.output
        return shown.stdout

    assert "inside the spread" in run("calibrate", CHAIN, "--plot", tmp_path / "smiles.png")
    assert (tmp_path / "smiles.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "fit.json").write_text(run("calibrate", CHAIN, "--json", "--fix", "kappa=1.032"))
    true = b.heston(0.0535, 1.032, 0.0644, 0.624, -0.883)
    market = b.market(rate=0.04, dividend_yield=0.012)
    expected = b.price(b.american(expiry=280 / 365), true, market).value
    for fit in (tmp_path / "fit.json", ROOT / "tests/calibration/fit_format_1.json"):
        found = json.loads(run("price", ROOT / "examples/put.json", "--calibration", fit, "--json"))
        assert found["price"]["value"] == pytest.approx(expected, abs=0.03)


@pytest.mark.skipif(not MARKET.is_dir(), reason="the vendors' files are not in the project")
@pytest.mark.parametrize(
    ("name", "options", "date", "spot", "rmse"),
    [
        ("cboe_spx_2020-03-22.dat", {}, "2020-03-20", 2304.92, 0.04),
        ("cboe_spx_2026-03-14.csv", {}, "2026-03-13", 6632.19, 0.005),
        ("deribit_btc_2025-12-05.csv", {}, "2025-12-05", 92520, 0.025),
        ("dax_2002-07-05.csv", {"spot": 4468.17}, "", 4468.17, (181.6e-4 / 104) ** 0.5),
        ("yfinance_aapl_2025-09-28.csv", {"exercise": "european"}, "2025-09-26", 255.46, 0.035),
        ("optionsdx_spy_2022-12-30.csv", {"exercise": "european"}, "2022-12-30", 382.44, 0.03),
    ],
)
def test_vendors_files(name, options, date, spot, rmse):
    fit = b.ENGINE.calibrate(MARKET / name, starts=1, **options)
    assert fit.market.get("valuation_date", "")[:10] == date
    assert fit.market["spot"] == pytest.approx(spot, rel=5e-4)
    assert fit.rmse_vol < rmse
