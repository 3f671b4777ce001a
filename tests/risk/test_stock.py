"""Stock is worth its spot, and earns its dividends."""

import pytest

from tests import builders as b
from tests.risk.books import book, refusal, risk, underlying

SHORT = {"type": "stock", "quantity": -40}
SLICES = [{"time": 1, "log_moneyness": [-0.5, 0.5], "values": [0.3, 0.2]}]


@pytest.mark.parametrize("model", [b.STANDARD, {"type": "local_vol", "slices": SLICES}])
def test_stock_has_a_delta_of_one_and_its_yield_for_theta(model):
    on = underlying(model, rate=0.03, dividend_yield=0.05, dividends=[{"time": 0.5, "cash": 2}])
    greeks = ["delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]
    kinds = ["rate", "yield", "dividend", "knots"]
    answer = risk(SHORT, on=on, greeks=greeks, buckets=kinds)
    b.assert_within_error(answer.price, -4000, 1e-9)
    for name, greek in answer.greeks["X"].items():
        b.assert_within_error(greek, -40 * {"delta": 1, "theta": 5}.get(name, 0), 1e-9)
    assert not any(x.value for listed in answer.buckets["X"].values() for x in listed)
    assert not answer.warnings


def test_stock_hedges_a_forward_through_a_dividend():
    """With no interest, a call struck at 0 is the stock less the dividends still to come."""
    on = underlying(rate=0, dividend_yield=0, dividends=[{"time": 0.02, "cash": 2}])
    forward = b.vanilla("call", 0) | {"quantity": 40}
    moves = [{"spot": {"X": -0.1}}, {"spot": {"X": 0.05}, "vol": {"X": 0.02}, "days": 10}]
    for scenario in risk(forward, SHORT, on=on, scenarios=moves).scenarios:
        b.assert_within_error(scenario.change, 0, 1)


def test_a_stocks_profit_is_its_spots_move_and_its_income():
    def on(day, spot):
        dividends = [{"time": "2026-03-04", "cash": 1.5}] if day < "2026-03-04" else []
        return underlying(spot=spot, valuation_date=day, dividend_yield=0.0365, dividends=dividends)

    parts = risk(SHORT, on=on("2026-03-02", 100), explain={"X": on("2026-03-12", 103)}).explain
    assert parts.time.value == pytest.approx(-40 * (1.5 + 0.1))
    assert parts.spot.value == pytest.approx(-40 * 3 * 1.001)
    assert (parts.vol.value, parts.rates.value) == (0, 0)
    assert parts.unexplained.value == pytest.approx(0, abs=1e-9)


def test_stock_takes_no_method_and_one_underlying():
    request = book(SHORT)
    request["trades"][0]["method"] = {"type": "fourier"}
    assert refusal(request).field == "trades[0].method"
    request["underlyings"]["Y"] = underlying()
    request["trades"] = [{"on": ["X", "Y"], "contract": SHORT}]
    assert refusal(request).field == "trades[0].on"
