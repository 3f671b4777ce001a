"""Chains: against QuantLib, closed forms and lone requests."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import volkern
from benchmarks import peers
from tests import builders as b
from tests import quantlib
from volkern.api import tasks
from volkern_schema import ChainRequest

CURVE = [{"time": 0.4, "zero_rate": 0.03}, {"time": 2.0, "zero_rate": 0.05}]


def chain(model=b.STANDARD, market=None, **columns):
    given = {"right": "put", "strike": 100, "expiry": 1} | columns
    return {"model": model, "market": market or b.market(), **given}


def assert_close(values, errors, truths, at_most, uncertainty=0.0):
    assert (np.array(errors) <= at_most).all()
    assert (abs(np.array(values) - truths) <= np.array(errors) + uncertainty).all()


def test_heston_europeans_are_quantlibs():
    days, strikes = (a.ravel() for a in np.meshgrid([1, *range(20, 3000, 210)], [60, 97, 100, 150]))
    rights = np.resize(["call", "put", "put"], days.size)
    answer = b.ENGINE.price_chain(chain(right=rights, strike=strikes, expiry=days / 365))
    model = ql.HestonModel(peers.heston_process(b.STANDARD, 0.05, 0.02))
    engine = ql.AnalyticHestonEngine(model, 1e-13, 10**6)
    truths = [
        quantlib.value(
            ql.VanillaOption(quantlib.payoff(right, k), ql.EuropeanExercise(peers.TODAY + d)),
            engine,
        )
        for right, k, d in zip(rights, strikes.tolist(), days.tolist(), strict=True)
    ]
    assert_close(answer.price, answer.error, truths, 1e-9, 1e-9)
    assert set(answer.method) == {"fourier"} and not answer.warnings


def test_a_vol_column_gives_blacks_prices_and_greeks():
    draws = np.random.default_rng(0)
    vol, expiry = np.exp(draws.uniform([[-4], [-6]], [[1], [3]], (2, 600)))
    deviation, forward = vol * expiry**0.5, 100 * np.exp(0.03 * expiry)
    strike = forward * np.exp(np.minimum(deviation, 1) * draws.normal(0, 2, 600))
    asked = {"right": "call", "strike": strike, "expiry": expiry, "vol": vol}
    answer = b.ENGINE.price_chain(chain(b.black_scholes(), greeks="all", **asked))
    d1 = np.log(forward / strike) / deviation + deviation / 2
    held, density = np.exp(-0.02 * expiry) * [stats.norm.cdf(d1), stats.norm.pdf(d1)]
    owed = strike * np.exp(-0.05 * expiry) * stats.norm.cdf(d1 - deviation)
    assert_close(answer.price, answer.error, 100 * held - owed, 1e-9, 1e-13)
    for name, truths in {
        "delta": held,
        "gamma": density / 100 / deviation,
        "vega": 100 * density * expiry**0.5,
        "rho": expiry * owed,
        "theta": 2 * held - 0.05 * owed - 50 * density * vol / expiry**0.5,
    }.items():
        greek = answer.greeks[name]
        assert_close(greek.value, greek.error, truths, 1e-3 * (abs(truths) + 0.01))
    assert not answer.warnings


def test_black_scholes_americans_are_quantlibs():
    draws = np.random.default_rng(1)
    days, strikes = draws.choice([3, 90, 700], 24), draws.uniform(60, 150, 24)
    rights, vols = draws.choice(["call", "put"], 24), draws.choice([0.1, 0.3, 0.7], 24)
    asked = {"right": rights, "strike": strikes, "expiry": days / 365, "vol": vols}
    body = chain(b.black_scholes(), exercise="american", tolerance=1e-6, **asked)
    answer, rows = b.ENGINE.price_chain(body), zip(rights, strikes, days, vols, strict=True)
    truths = [quantlib.american(right, k, int(d), vol=vol) for right, k, d, vol in rows]
    assert_close(answer.price, answer.error, truths, 1e-6, 2e-6)
    assert set(answer.method) == {"integral_equation"}


@pytest.mark.parametrize(
    ("model", "market", "exercise"),
    [
        (b.SVCJ, b.market(rate=CURVE, dividends=[{"time": 0.3, "fraction": 0.02}]), "european"),
        (b.DOUBLE, b.market(), "european"),
        (b.EDGES["rho=1"], b.market(), "european"),
        (b.EDGES["sigma=0"], b.market(), "european"),
        (b.black_scholes(), b.market(), "american"),
        (b.black_scholes(), b.market(rate=CURVE), "american"),
        (b.black_scholes(), b.market(dividends=[{"time": 0.3, "cash": 2}]), "european"),
        (b.black_scholes(), b.market(rate=-0.01, dividend_yield=-0.03), "american"),
    ],
)
def test_each_row_is_what_a_lone_request_gives(model, market, exercise):
    rows = [
        ("put", 95, 0.1),
        ("call", 105, 0.1 + 0.2),
        ("put", 100, 0.3 - 1e-16),
        ("straddle", 100, 0.7),
        ("call", 0, 0.2),
        ("put", 104, 0),
    ]
    columns = dict(zip(("right", "strike", "expiry"), zip(*rows, strict=True), strict=True))
    greeks = ["delta", "theta", "vega"]
    answer = b.ENGINE.price_chain(chain(model, market, exercise=exercise, greeks=greeks, **columns))
    for i, row in enumerate(rows):
        lone = b.answer(b.vanilla(*row, exercise=exercise), model, market, greeks=greeks)
        assert answer.method[i] == lone.details["method"]
        assert_close(answer.price[i], answer.error[i], lone.price.value, 0.01, lone.price.error)
        for name, greek in lone.greeks.items():
            value, error = answer.greeks[name].value[i], answer.greeks[name].error[i]
            assert_close(value, error, greek.value, 0.02 * abs(value) + 0.01, greek.error)


def test_rows_of_different_kinds_keep_their_order():
    styles = ["american", "european", "american"]
    answer = volkern.price_chain(chain(strike=[110, 100, 90], exercise=styles, tolerance=0.01))
    for i, strike in enumerate((110, 100, 90)):
        lone = b.price(b.vanilla(strike=strike, exercise=styles[i]))
        assert_close(answer.price[i], answer.error[i], lone.value, 0.01, lone.error)


def test_a_greek_that_does_not_exist_in_one_row_leaves_the_others_priced():
    answer = b.ENGINE.price_chain(chain(strike=[110, 100, 100], expiry=[0, 0, 1], greeks=["delta"]))
    delta = answer.greeks["delta"]
    assert (answer.price[0], delta.value[0]) == pytest.approx((10, -1))
    assert [error is None for error in delta.error] == [False, True, False]
    [warning] = answer.warnings
    assert (warning.code, warning.message[:9]) == ("greek_does_not_exist", "In row 1:")
    assert "± ?" in str(answer)


def test_a_model_with_no_formula_goes_by_paths():
    market = {"spot": 100, "rate": 0.05}
    answer = b.ENGINE.price_chain(chain(b.COMMODITY, market, strike=[100, 110], tolerance=0.3))
    lone = b.price(b.vanilla(strike=110), b.COMMODITY, market, tolerance=0.3, seed=1)
    assert_close(answer.price[1], answer.error[1], lone.value, 0.3, lone.error)


def test_dates_arrays_and_typed_requests_give_the_same():
    market = b.market(valuation_date="2026-01-01")
    expected = b.ENGINE.price_chain(chain(market=market, expiry=[1, 73 / 365])).price
    days = np.array(["2027-01-01", "2026-03-15"], "datetime64[D]")
    for expiry in (days, days.astype("datetime64[ns]"), (datetime.date(2027, 1, 1), 73 / 365)):
        body = chain(market=market, expiry=expiry, strike=np.float32(100))
        assert b.ENGINE.price_chain(body).price == expected
        assert b.ENGINE.price_chain(ChainRequest(**body)).price == expected


def test_a_span_of_nanoseconds_is_not_taken_for_years():
    with pytest.raises(volkern.RequestError, match="number of years or an ISO date"):
        b.ENGINE.price_chain(chain(expiry=np.array([30], "m8[ns]")))


def test_the_bits_do_not_depend_on_the_threads():
    columns = {"vol": np.linspace(0.1, 0.5, 2500), "exercise": "american"}
    body = chain(b.black_scholes(), strike=np.linspace(70, 130, 2500), **columns)
    assert (
        volkern.Engine("cpu", threads=2).price_chain(body).price == b.ENGINE.price_chain(body).price
    )


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_rows_that_miss_the_tolerance_are_named(exercise):
    body = chain(b.black_scholes(), strike=[100, 1e7, 90], exercise=exercise, tolerance=5e-9)
    answer = b.ENGINE.price_chain(body)
    [notice] = answer.warnings
    assert notice.code == "tolerance_not_met" and notice.message.endswith("in row 1.")


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"strike": [90, -1]}, "strike[1]"),
        ({"strike": np.array([90, np.nan])}, "strike[1]"),
        ({"strike": np.ones((2, 2))}, "strike[0]"),
        ({"strike": []}, "strike"),
        ({"strike": [90, 100], "expiry": [1, 2, 3]}, "expiry"),
        ({"right": ["put", "P"]}, "right[1]"),
        ({"expiry": [1, -0.1]}, "expiry[1]"),
        ({"expiry": [1, True]}, "expiry[1]"),
        ({"expiry": 101}, "expiry"),
        ({"expiry": [1, "2027-01-01"]}, "market.valuation_date"),
        ({"exercise": ["american", 4]}, "exercise[1]"),
        ({"vol": [0.2]}, "vol"),
        ({"model": b.black_scholes(), "vol": [0.2, 20]}, "vol[1]"),
        ({"model": b.TWO_ASSETS}, "model.type"),
        ({"model": b.COMMODITY}, "market.dividend_yield"),
        ({"greeks": ["delta", "zeta"]}, "greeks[1]"),
        ({"strikes": [100]}, "strikes"),
    ],
    ids=str,
)
def test_a_bad_column_is_refused_by_its_row(changes, field):
    with pytest.raises(volkern.RequestError) as caught:
        b.ENGINE.price_chain(chain() | changes)
    assert [fault.field for fault in caught.value.errors] == [field]


def test_a_chain_weighs_what_its_rows_do():
    def work(count, **more):
        return tasks.chain(chain(strike=np.linspace(70, 130, count), **more)).cost().work

    assert 5 * work(10_000) < work(100_000) < work(100, exercise="american")
    assert work(90_000, exercise="american") > 300 * work(100, exercise="american")
    assert 5 * work(10_000) < work(10_000, greeks="all")


def test_a_batch_may_have_the_shape_of_its_http_body():
    book = [b.request(b.vanilla(strike=strike)) for strike in (90, 110)]
    prices = [result.price for result in volkern.price_batch({"requests": book}).results]
    assert prices == [result.price for result in volkern.price_batch(book).results]
    with pytest.raises(volkern.RequestError, match="requests: is required"):
        volkern.price_batch(book[0])
