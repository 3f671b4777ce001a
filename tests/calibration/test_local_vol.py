"""Fitting a local volatility."""

from pathlib import Path

import numpy as np
import pytest

import volkern
from tests import builders as b
from volkern_schema import CalibrateRequest

EXAMPLE = Path(__file__).parents[2] / "examples" / "chain.csv"
MARKET = {"spot": 100, "rate": 0.05}
EXPIRIES, SCORES = (0.1, 0.25, 0.5, 1.0), np.linspace(-2, 1.2, 13)


def options(scores=SCORES, expiries=EXPIRIES):
    years, places = (each.ravel() for each in np.meshgrid(expiries, scores, indexing="ij"))
    strikes = 100 * np.exp(0.05 * years + 0.2 * np.sqrt(years) * places)
    rights = np.where(places < 0, "put", "call").tolist()
    return {"right": rights, "strike": strikes.tolist(), "expiry": years.tolist()}


def prices(model, market, columns, **more):
    request = {"model": model, "market": market, "tolerance": 3e-4, **columns, **more}
    return np.array(b.ENGINE.price_chain(request).price)


def fitted(columns, mids, half=0.005, **more):
    rows = zip(*columns.values(), mids.tolist(), strict=True)
    quotes = [
        {"right": right, "strike": strike, "expiry": years, "bid": mid - half, "ask": mid + half}
        for right, strike, years, mid in rows
    ]
    given = {"spot": 100, "rate": 0.05, "dividend_yield": 0, "exercise": "european"} | more
    return b.ENGINE.calibrate({"quotes": quotes}, **{"model": "local_vol"} | given)


@pytest.mark.parametrize("model", [b.STANDARD, b.BATES])
def test_the_pricer_gives_back_the_quotes_and_the_strikes_between(model):
    fit = fitted(options(), prices(model, MARKET, options()))
    assert (fit.inside_spread, fit.warnings) == (1, [])
    for columns in (options(), options((SCORES[1:] + SCORES[:-1]) / 2)):
        misses = prices(fit.model, fit.market, columns) - prices(model, MARKET, columns)
        assert np.mean(abs(misses) < 0.005) >= 0.95


def test_americans_with_a_dividend_are_given_back():
    dividends, columns = [{"time": 0.2, "cash": 1.5}], options(expiries=(0.25, 0.5))
    mids = prices(
        b.heston(sigma=0.4), MARKET | {"dividends": dividends}, columns, exercise="american"
    )
    fit = fitted(columns, mids, 0.01, exercise="american", dividends=dividends)
    misses = prices(fit.model, fit.market, columns, exercise="american") - mids
    assert np.mean(abs(misses) < 0.01) >= 0.95


def test_vols_alone_show_the_variance_of_an_earnings_day():
    totals = {20: 0.04 * 20, 21: 0.04 * 20 + 1.0, 60: 0.04 * 59 + 1.0}
    quotes = [
        {"expiry": days / 365, "strike": strike, "implied_vol": (total / days) ** 0.5}
        for days, total in totals.items()
        for strike in (92, 96, 100, 104, 108)
    ]
    fit = b.ENGINE.calibrate({"quotes": quotes}, model="local_vol", spot=100, rate=0)
    found = [np.interp(0, each["log_moneyness"], each["values"]) for each in fit.model["slices"]]
    assert found == pytest.approx([0.2, 1.0, 0.2], 0.05)
    assert fit.rmse_vol < 1e-3


def test_a_few_strikes_at_the_money_leave_no_cliff():
    columns = options(np.linspace(-0.1, 0.1, 9))
    fit = fitted(columns, prices(b.heston(sigma=0.5), MARKET, columns))
    assert fit.inside_spread == 1
    for each, years in zip(fit.model["slices"], EXPIRIES, strict=True):
        slopes = np.diff(np.log(each["values"])) / np.diff(each["log_moneyness"])
        assert abs(slopes).max() * 0.2 * years**0.5 < 1.5


def test_the_slices_are_a_smooth_function_of_the_mids():
    columns = options(expiries=(0.25, 0.5))
    mids = prices(b.STANDARD, MARKET, columns)

    def values(move):
        fit = fitted(columns, mids + move * (np.arange(len(mids)) == 7))
        return np.concatenate([each["values"] for each in fit.model["slices"]])

    wide, narrow = ((values(step) - values(-step)) / step for step in (4e-4, 1e-4))
    assert abs(wide - narrow).max() < 0.02 * abs(wide).max()


def test_a_calendar_arbitrage_is_told_and_not_fitted():
    quotes = [
        {"expiry": years, "strike": strike, "implied_vol": vol}
        for years, vol in ((0.5, 0.3), (0.6, 0.2))
        for strike in (90, 100, 110)
    ]
    fit = b.ENGINE.calibrate({"quotes": quotes}, model="local_vol", spot=100, rate=0)
    assert {warning.code for warning in fit.warnings} >= {"poor_fit", "calendar_arbitrage"}
    totals = np.reshape([q.model_vol**2 * q.expiry for q in fit.residuals], (2, 3))
    assert (totals[1] >= totals[0]).all()


def test_a_saved_fit_is_anchored_and_dated():
    fit = b.ENGINE.calibrate(EXAMPLE, model="local_vol")
    saved = volkern.Calibration.model_validate_json(fit.model_dump_json())
    assert saved.model["anchor"] == saved.market["spot"]
    assert all(each["time"] > saved.market["fitted_on"] for each in saved.model["slices"])
    assert saved.inside_spread > 0.95
    assert len(saved.plot().axes) == len(saved.model["slices"]) + 1


@pytest.mark.parametrize("given", [{"fixed": {"kappa": 2}}, {"starts": 2}, {"feller": True}])
def test_options_of_parametric_fits_are_refused(given):
    with pytest.raises(volkern.RequestError) as caught:
        b.ENGINE.calibrate(EXAMPLE, model="local_vol", **given)
    assert caught.value.errors[0].field in given


def test_a_request_with_every_default_filled_in_is_taken():
    quotes = [{"expiry": 1, "strike": strike, "implied_vol": 0.2} for strike in (90, 100, 110)]
    request = CalibrateRequest(model="local_vol", spot=100, rate=0, quotes=quotes)
    assert b.ENGINE.calibrate(request.model_dump()).rmse_vol < 1e-3
