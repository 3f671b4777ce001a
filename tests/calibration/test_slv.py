"""Fitting a leverage function."""

import functools

import numpy as np
import pytest

import volkern
from tests import builders as b
from tests.calibration import test_local_vol as local_vol_tests
from tests.calibration.test_local_vol import EXAMPLE, MARKET, options, prices

COLUMNS = options(np.linspace(-1.6, 1.2, 7), (0.1, 0.5))
FELLER_FAILS = {"v0": 0.04, "kappa": 2.0, "theta": 0.05, "sigma": 1.0, "rho": -0.7}


def vols(model, market=MARKET, tolerance=2e-3):
    terms = {"market": market, **COLUMNS}
    prices = b.ENGINE.price_chain(terms | {"model": model, "tolerance": tolerance}).price
    return np.array(b.ENGINE.implied_vol(terms | {"price": prices}).vol)


def request(truth=b.BATES, **more):
    rows = zip(COLUMNS["strike"], COLUMNS["expiry"], vols(truth).tolist(), strict=True)
    quotes = [{"strike": k, "expiry": years, "implied_vol": vol} for k, years, vol in rows]
    given = {"quotes": quotes, "model": "slv", "dividend_yield": 0, "fixed": FELLER_FAILS}
    return given | MARKET | more


@functools.cache
def fitted(mixing):
    return b.ENGINE.calibrate(request(mixing=mixing))


@pytest.mark.parametrize("mixing", [0, 0.5, 1])
def test_the_grid_gives_back_the_quotes_and_what_the_fit_reports(mixing):
    fit = fitted(mixing)
    assert fit.model["sigma"] == fit.parameters["sigma"].value == mixing
    found, said = vols(fit.model, fit.market), [quote.model_vol for quote in fit.residuals]
    assert found == pytest.approx(vols(b.BATES), abs=1.5e-3)
    assert found == pytest.approx(said, abs=1e-3)
    assert fit.repricing.stderr < 6e-4 and fit.repricing.rmse_vol < 1e-3 and not fit.warnings


def test_hestons_own_smiles_need_a_leverage_of_one():
    """The slices of a local vol are means over time, and so must be the leverage's."""
    fit = b.ENGINE.calibrate(request({"type": "heston", **FELLER_FAILS}))
    late = [each for each in fit.model["leverage"] if each["time"] > 0.1]
    squares = [np.interp([-0.1, 0], s["log_moneyness"], s["values"]) ** 2 for s in late]
    lengths = np.diff([0.1] + [each["time"] for each in late])
    assert np.average(squares, 0, lengths) == pytest.approx(1, abs=0.1)


def test_mixing_makes_a_forward_start_at_the_money_cheaper():
    """Its price is concave in the variance that is still to come, whatever the smiles are."""
    contract = {"type": "forward_start", "right": "call", "reset": 0.4, "expiry": 0.5}
    local, mixed = (b.price(contract, fitted(m).model, MARKET, tolerance=0.03) for m in (0, 1))
    assert mixed.value < local.value - 0.1


@pytest.mark.slow
def test_a_surface_that_no_leverage_meets_is_reported():
    wild = FELLER_FAILS | {"kappa": 0.2, "sigma": 4, "rho": -0.99}
    fit = b.ENGINE.calibrate(request(b.black_scholes(0.2), fixed=wild))
    assert "surface_missed" in [notice.code for notice in fit.warnings]
    assert fit.repricing.rmse_vol > 3 * fit.repricing.stderr and fit.rmse_vol > 2e-3


@pytest.mark.slow
def test_a_steep_leverage_takes_more_steps():
    """A flat smile needs a leverage of 15 where so skewed a variance is close to 0."""
    steep = FELLER_FAILS | {"kappa": 0.5, "sigma": 1.1, "rho": -0.85}
    fit = b.ENGINE.calibrate(request(b.black_scholes(0.2), fixed=steep))
    assert vols(fit.model, fit.market, 0.02) == pytest.approx(0.2, abs=4e-3)


@pytest.mark.parametrize(("strike", "expiry"), [(85, 0.5), (100, 0.5), (108, 0.3), (98, 0.3)])
def test_vega_is_black_scholes_own_at_the_implied_vol(strike, expiry):
    put, market = b.vanilla("put", strike, expiry), MARKET | {"spot": 101}
    found = b.answer(put, fitted(1).model, market, greeks=["vega"])
    flat = b.black_scholes(found.details["implied_volatility"])
    plain = b.answer(put, flat, market, greeks=["vega"])
    assert found.greeks["vega"].value == pytest.approx(plain.greeks["vega"].value, 0.03)


def hand_made(levels, **heston):
    slices = [{"time": time, "log_moneyness": [0], "values": [x]} for time, x in levels.items()]
    return b.heston(**heston) | {"type": "slv", "leverage": slices}


def test_vega_takes_no_notice_of_a_slice_after_expiry():
    put, model = b.vanilla(expiry=0.3), hand_made({0.3: 1, 0.5: 20}, sigma=0)
    found, plain = (b.answer(put, m, greeks=["vega"]) for m in (model, b.black_scholes(0.2)))
    assert found.greeks["vega"].value == pytest.approx(plain.greeks["vega"].value, 0.01)
    assert not found.warnings


@pytest.mark.slow
def test_a_move_that_is_not_parallel_is_warned_of():
    model = hand_made({1: 1}, kappa=0.1, sigma=3, rho=-0.7)
    found = b.answer(b.vanilla(), model, greeks=["vega"], tolerance=0.1, greek_tolerance=0.2)
    assert "vega_not_parallel" in [notice.code for notice in found.warnings]


def test_a_variance_that_starts_at_zero_is_refused():
    with pytest.raises(volkern.RequestError, match=r"^fixed"):
        b.ENGINE.calibrate(request(fixed=FELLER_FAILS | {"v0": 0}))


def test_a_ladder_moves_implied_vols_by_its_shifts():
    put = b.request(b.vanilla("put", 97, 0.5), fitted(1).model, MARKET)
    [row] = b.ENGINE.scenarios({"request": put, "vol_shifts": [-0.01, 0, 0.01]}).prices
    quotes = {"right": "put", "strike": 97, "expiry": 0.5, "price": [p.value for p in row]}
    assert np.diff(b.ENGINE.implied_vol({"market": MARKET, **quotes}).vol) == pytest.approx(
        0.01, 0.04
    )


def test_the_residuals_of_americans_are_those_of_the_pricer():
    market, columns = {"spot": 100, "rate": 0.08}, options(np.linspace(-1.5, 1.5, 6), (1.0,))
    truth = {"type": "heston", **FELLER_FAILS}
    mids = prices(truth, market, columns, exercise="american", tolerance=2e-3)
    more = {"exercise": "american", "rate": 0.08, "fixed": FELLER_FAILS}
    fit = local_vol_tests.fitted(columns, mids, 0.01, model="slv", **more)
    misses = prices(fit.model, fit.market, columns, exercise="american", tolerance=2e-3) - mids
    said, quoted = (
        prices(
            b.black_scholes(), fit.market, columns, vol=[getattr(q, name) for q in fit.residuals]
        )
        for name in ("model_vol", "market_vol")
    )
    assert abs(misses).max() > 0.04 and said - quoted == pytest.approx(misses, abs=4e-3)


def test_a_dated_fit_is_printed_drawn_and_started_from():
    fit = volkern.Engine("cpu", 2).calibrate(EXAMPLE, model="slv", expiry="2026-04-17")
    assert fit.model["leverage"][-1]["time"].startswith("2026-04-17")
    assert "Fresh paths miss" in str(fit)
    assert fit.plot().axes[-1].get_title().startswith("leverage")
    again = b.ENGINE.calibrate(EXAMPLE, model="slv", expiry="2026-04-17", start=fit.model)
    assert again.details["starts"] == 1 and again.inside_spread > 0.9


def test_threads_do_not_change_a_bit():
    assert volkern.Engine("cpu", 3).calibrate(request(mixing=1)).model == fitted(1).model


@pytest.mark.parametrize(
    "more",
    [
        {"model": "heston", "mixing": 1},
        {"mixing": -0.1},
        {"mixing": 1.5, "feller": True},
        {"mixing": 2, "fixed": FELLER_FAILS | {"sigma": 20}},
    ],
)
def test_a_mixing_that_cannot_hold_is_refused(more):
    with pytest.raises(volkern.RequestError, match=r"^mixing"):
        b.ENGINE.calibrate(request(**more))
