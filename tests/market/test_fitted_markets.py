"""A fit's forwards follow the spot, and keep their dates."""

import datetime as dt
import json
import math

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import volkern
from tests import builders as b
from tests.servers import ROOT
from volkern_service.cli import app

FITTED_ON, SAVED = dt.date(2026, 3, 13), ROOT / "tests/calibration/fit_format_1.json"
DAYS, RATES, FORWARDS = (30, 180, 400), (0.01, 0.03, 0.045), (99.8, 101.0, 101.5)
FITTED = {
    "spot": 100,
    "rate": [{"time": d / 365, "zero_rate": r} for d, r in zip(DAYS, RATES, strict=True)],
    "forwards": [{"time": d / 365, "forward": f} for d, f in zip(DAYS, FORWARDS, strict=True)],
    "forwards_spot": 100,
    "fitted_on": str(FITTED_ON),
    "valuation_date": str(FITTED_ON),
}
UNSAID = FITTED | {"forwards_spot": None}


def day(days):
    return str(FITTED_ON + dt.timedelta(days))


def details(market, days):
    return b.answer(b.vanilla(expiry=day(days)), market=market).details


def log_linear(levels):
    """QuantLib's curve through 1 on the day of the fit and these levels, by days since then."""
    start = ql.Date.from_date(FITTED_ON)
    curve = ql.DiscountCurve([start, *(start + d for d in DAYS)], [1, *levels], ql.Actual365Fixed())
    return lambda days: curve.discount(start + days, True)


@given(st.floats(50, 200), st.integers(0, 500), st.integers(1, 500))
def test_on_a_later_day_the_curves_keep_their_forward_rates(spot, today, term):
    found = details(FITTED | {"spot": spot, "valuation_date": day(today)}, today + term)
    discount = log_linear([math.exp(-r * d / 365) for d, r in zip(DAYS, RATES, strict=True)])
    growth = log_linear([forward / 100 for forward in FORWARDS])
    assert found["discount"] == pytest.approx(discount(today + term) / discount(today), 1e-10)
    assert found["forward"] == pytest.approx(spot * growth(today + term) / growth(today), 1e-10)


def test_a_day_before_the_fit_adds_a_day_of_the_first_rates():
    found = details(FITTED | {"valuation_date": day(-1)}, 180)
    assert found["forward"] == pytest.approx(101 * 0.998 ** (1 / 30), 1e-12)


def test_with_no_spot_of_their_own_forwards_keep_their_levels_and_dates():
    assert details(UNSAID | {"valuation_date": day(40)}, 180)["forward"] == pytest.approx(101)
    with pytest.raises(volkern.RequestError, match="all lie in the past"):
        details(UNSAID | {"valuation_date": day(400)}, 500)


@pytest.mark.parametrize(("today", "unpaid"), [(10, 2), (20, 0), (25, 0)])
def test_cash_stays_cash_at_a_new_spot_and_is_gone_once_paid(today, unpaid):
    market = FITTED | {"rate": 0, "forwards": [{"time": 1, "forward": 98}]}
    market |= {"dividends": [{"time": day(20), "cash": 2}]}
    found = details(market | {"spot": 120, "valuation_date": day(today)}, 365)
    assert found["forward"] == pytest.approx(120 - unpaid, 1e-10)


@pytest.mark.parametrize("market", [FITTED, UNSAID])
def test_a_ladder_on_a_later_day_scales_the_forward(market):
    market = market | {"valuation_date": day(40)}
    call = b.request(b.vanilla("call", 0, day(300)), market=market)
    [[base], [moved]] = b.ENGINE.scenarios({"request": call, "spot_shifts": [0, 0.3]}).prices
    assert moved.value == pytest.approx(1.3 * base.value, 1e-12)


@pytest.mark.parametrize(
    ("market", "codes"),
    [
        (UNSAID | {"spot": 105}, ["forwards_far_from_spot"]),
        (UNSAID | {"spot": 100.5}, []),
        (FITTED | {"spot": 105}, []),
        (FITTED | {"spot": 100, "forwards_spot": 90}, ["forwards_far_from_spot"]),
        (FITTED | {"forwards": None}, ["forwards_spot_unused"]),
    ],
)
def test_every_route_warns_of_forwards_that_do_not_go_with_the_spot(market, codes):
    shared = {"model": b.STANDARD, "market": market}
    columns = {"right": "put", "strike": 100, "expiry": 1.0}
    strip = [b.request(b.vanilla(strike=k), market=market) for k in range(90, 110)]
    answers = (
        b.answer(market=market),
        b.ENGINE.price_batch(strip).results[-1],
        b.ENGINE.price_chain(shared | columns | {"exercise": ["european", "american"]}),
        b.ENGINE.implied_vol({"market": market, "price": 7} | columns),
        b.ENGINE.simulate(shared | {"times": [1.0], "paths": 10}),
    )
    assert [[notice.code for notice in each.warnings] for each in answers] == [codes] * 5


def test_fits_new_and_saved_follow_the_spot():
    fits = (
        volkern.Calibration.model_validate_json(SAVED.read_text()),
        b.ENGINE.calibrate(ROOT / "examples/chain.csv", starts=1),
    )
    for fit in fits:
        moved = fit.market | {"spot": 110, "valuation_date": day(35)}
        first, *_, last = (point["forward"] for point in fit.market["forwards"])
        assert details(moved, 644)["forward"] == pytest.approx(110 * last / first, 1e-10)


@pytest.mark.parametrize(
    ("market", "forward"),
    [({}, 1.1 * 100.27016481360302), ({"forwards": [{"time": 35 / 365, "forward": 111}]}, 111)],
)
def test_on_the_command_line_only_the_saved_forwards_follow_the_spot(market, forward):
    request = {"contract": b.vanilla(expiry=day(35)), "market": market | {"spot": 110}}
    arguments = ["price", "-", "--calibration", str(SAVED), "--json"]
    printed = CliRunner().invoke(app, arguments, json.dumps(request)).stdout
    assert json.loads(printed)["details"]["forward"] == pytest.approx(forward)


def test_a_trades_own_rate_curve_counts_from_its_own_day():
    curve = [{"time": 0.25, "zero_rate": 0.01}, {"time": 1, "zero_rate": 0.05}]
    trade = {
        "contract": b.vanilla(expiry=0.25),
        "market": {"rate": curve, "valuation_date": day(90)},
    }
    [answer] = b.ENGINE.price_batch([trade], base={"model": b.STANDARD, "market": FITTED}).results
    assert answer.details["discount"] == pytest.approx(math.exp(-0.0025), 1e-9)
