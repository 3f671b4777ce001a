"""A scenario's change is that between two price requests, with the cash paid on the way."""

import math

import numpy as np
import pytest

from tests import builders as b
from tests.api.every_contract import CONTRACTS
from tests.risk.books import alone, book, refusal, risk, underlying

FLAT = b.black_scholes()
QUARTERS = [0.25, 0.5, 0.75, 1.0]
DAYS = 0.6 * 365


def later(times):
    return [time - 0.6 for time in times]


def change(contract, on=None, **scenario):
    return risk(contract, on=on, scenarios=[scenario]).scenarios[0].change


def test_spot_vol_rate_and_days_move_together():
    moved = b.heston(v0=0.25**2, theta=0.25**2)
    after = alone(b.american(expiry=1 - 10 / 365), underlying(moved, spot=90, rate=0.045))
    truth = b.total((1, after.price), (-1, b.price(b.american())))
    b.assert_within_error(
        change(b.american(), spot={"X": -0.1}, vol={"X": 0.05}, rate=-0.005, days=10), truth, 0.03
    )


def test_on_shared_paths_a_change_is_known_far_better_than_the_price():
    contract, moves = b.asian(average="geometric"), [{"spot": {"X": 0.002}, "days": 1}]
    request = book(contract, scenarios=moves)
    request["trades"][0]["method"] = b.paths(variance_reduction=False, paths=20_000)
    answer = b.ENGINE.risk(request)
    b.assert_within_error(
        answer.scenarios[0].change, change(contract, **moves[0]), answer.price.error / 10
    )


_SWAP = {"type": "variance_swap", "expiry": 1, "strike": 0.04}
_CLIQUET = {"type": "cliquet", "expiry": 1, "notional": 100, "local_cap": 0.05, "local_floor": -0.1}
_SUM = {"type": "script", "expiry": 1, "state": {"total": 0}}
_SCHEDULED = {
    "asian": lambda t: b.asian(fixings=t(QUARTERS), average="geometric"),
    "asian, all fixed": lambda t: b.asian("put", fixings=t([0, 0.5])),
    "bermudan": lambda t: b.vanilla(exercise=t(QUARTERS)),
    "knock-in": lambda t: b.barrier("down_in", 85, t(QUARTERS), "put"),
    "knock-out": lambda t: b.barrier("down_out", 85, t(QUARTERS), rebate=3),
    "never hit": lambda t: b.barrier("up_in", 120, t([0.25, 0.5]), rebate=3),
    "lookback": lambda t: b.lookback("put", t([0, *QUARTERS])),
    "lookback, all seen": lambda t: b.lookback("call", t([0.25, 0.5])),
    "fixed lookback, all seen": lambda t: b.lookback("put", t([0.25, 0.5]), strike=100),
    "swap": lambda t: _SWAP | {"fixings": t([0, *QUARTERS]) if t is later else QUARTERS},
    "cliquet": lambda t: _CLIQUET | {"resets": t([0, *QUARTERS]) if t is later else QUARTERS},
    "forward start": lambda t: {"type": "forward_start", "right": "put", "reset": t([0.5])[0]},
    "autocallable": lambda t: b.autocallable(
        observations=t(QUARTERS), knock_in_monitoring=t(QUARTERS), knock_in_level=82, memory=True
    ),
    "script": lambda t: _SUM | {"events": [
        {"at": t(QUARTERS), "each": {"w": [1, 2, 3, 4]}, "do": "total += w * spot"},
        {"at": t([0.5]), "paid": t([0.9]), "do": "pay(spot)"},
        {"at": "expiry", "do": "pay(max(total / 10 - 80, 0))"},
    ]},
}  # fmt: skip


@pytest.mark.parametrize("name", _SCHEDULED)
def test_dates_on_the_way_leave_what_a_live_trades_fixings_do(name):
    today, then = (_SCHEDULED[name](t) | {"expiry": t([1.0])[0]} for t in (list, later))
    fixings = [
        {"time": t, "spot": s} for t, s in zip(later([0, 0.25, 0.5]), (100, 80, 80), strict=True)
    ]
    after = alone(then, underlying(FLAT, spot=80, fixings=fixings))
    truth = b.total((1, after.price), (-1, alone(today, underlying(FLAT)).price))
    b.assert_within_error(change(today, underlying(FLAT), spot={"X": -0.2}, days=DAYS), truth, 0.1)


@pytest.mark.parametrize(
    ("contract", "move", "cash"),
    [
        (b.vanilla(expiry=0.5), -0.2, 20),
        (b.american(expiry=0.5), -0.2, 20),
        (b.american(expiry=0.5), 0.2, 0),
        (b.vanilla(expiry=0.6), -0.2, 20),
        (b.vanilla(expiry=0.5, payment=1.0), -0.2, 20 * math.exp(-0.05 * 0.4)),
        (b.barrier(monitoring="continuous", rebate=3, rebate_paid="at_hit"), -0.2, 3),
        (b.barrier(level=100, monitoring="continuous", rebate=3, rebate_paid="at_hit"), 0.2, 3),
        (b.autocallable(memory=True, missed_coupons=1), 0.1, 104),
    ],
)
def test_a_trade_that_ends_on_the_way_leaves_its_cash(contract, move, cash):
    answer = risk(contract, on=underlying(FLAT), scenarios=[{"spot": {"X": move}, "days": DAYS}])
    assert answer.price.value + answer.scenarios[0].change.value == pytest.approx(cash, abs=1e-9)


@pytest.mark.parametrize("name", [name for name in CONTRACTS if name != "early asian"])
def test_every_contract_can_age_past_its_dates_and_past_its_end(name):
    """With no volatility the path is the forward, and value and cash earn the rate: here none."""
    still = underlying(b.black_scholes(1e-3), spot=101, rate=0, dividend_yield=0)
    answer = risk(CONTRACTS[name], on=still, scenarios=[{"days": days} for days in (DAYS, 400)])
    for each in answer.scenarios:
        assert abs(each.change.value) < 0.05


def test_many_scenarios_give_value_at_risk_and_expected_shortfall():
    moves = np.random.default_rng(1).permutation(np.arange(-50, 50)) / 1000
    forward = b.vanilla("call", 0, quantity=10)  # worth its spot, with no yield
    on, scenarios = underlying(FLAT, dividend_yield=0), [{"spot": {"X": move}} for move in moves]
    tails = {t.confidence: t for t in risk(forward, on=on, scenarios=scenarios).tail}
    for level, (at_risk, shortfall) in {0.95: (46, 48), 0.975: (48, 49.2), 0.99: (50, 50)}.items():
        b.assert_within_error(tails[level].value_at_risk, at_risk, 1e-6)
        b.assert_within_error(tails[level].expected_shortfall, shortfall, 1e-6)


def _on(day, model=b.STANDARD, **market):
    return underlying(model, valuation_date=f"2026-03-{day}", **market)


def test_a_profit_is_split_as_moving_each_input_alone_shows():
    contract, model = b.asian(expiry="2026-09-16", average="geometric"), b.heston(v0=0.05)
    contract["fixings"] = ["2026-03-14", "2026-06-16", "2026-09-16"]

    def fixed(spot):
        return {"fixings": [{"time": "2026-03-14", "spot": spot}]}

    markets = {
        "before": _on(13),
        "time": _on(16, **fixed(100)),
        "spot": _on(16, spot=97, **fixed(99)),
        "vol": _on(16, model, **fixed(100)),
        "rates": _on(16, rate=0.04, dividend_yield=0.03, **fixed(100)),
        "all": _on(16, model, spot=97, rate=0.04, dividend_yield=0.03, **fixed(99)),
    }
    worth = {name: alone(contract, on).price.value for name, on in markets.items()}
    found = dict(risk(contract, on=markets["before"], explain={"X": markets["all"]}).explain)
    b.assert_within_error(whole := found.pop("change"), worth["all"] - worth["before"], 1e-6)
    b.assert_within_error(found["time"], worth["time"] - worth["before"], 1e-6)
    for name in ("spot", "vol", "rates"):
        b.assert_within_error(found[name], worth[name] - worth["time"], 1e-6)
    assert sum(part.value for part in found.values()) == pytest.approx(whole.value)
    fault = refusal(book(contract, on=markets["before"], explain={"X": _on(16)}))
    assert fault.field == "explain.X.market.fixings"
    assert "2026-03-14" in fault.message


def test_a_profit_reads_the_first_days_close_from_the_later_fixings():
    contract = b.asian(expiry="2026-09-16", average="geometric")
    contract["fixings"] = ["2026-03-13", "2026-09-16"]
    before, after = _on(13), _on(16, fixings=[{"time": "2026-03-13", "spot": 95}])
    truth = alone(contract, after).price.value - alone(contract, before).price.value
    found = risk(contract, on=before, explain={"X": after}).explain
    b.assert_within_error(found.change, truth, 1e-6)


def test_a_commoditys_new_level_is_a_move_of_its_model_and_not_of_rates():
    before, after = (
        {"model": b.COMMODITY | {"level": level}, "market": {"spot": 100, "rate": 0.03}}
        for level in (104, 115)
    )
    request = book(b.vanilla(), on=before, explain={"X": after})
    request["trades"][0]["method"] = b.paths(paths=1024, steps=4)
    found = b.ENGINE.risk(request).explain
    assert found.rates.value == 0
    assert found.vol.value == pytest.approx(found.change.value)
    assert abs(found.change.value) > 1


def test_a_change_of_a_payoff_that_jumps_may_take_a_long_run():
    """A Greek would then have its conditions smoothed, but a change is no derivative."""
    digital = b.vanilla(type="digital", quantity=100)
    on, move = underlying(FLAT, dividends=[{"time": 0.5, "cash": 2}]), {"spot": {"X": 0.02}}
    request = book(digital, on=on, scenarios=[move], tolerance=0.05)
    request["trades"][0]["method"] = b.paths()
    on_paths = b.ENGINE.risk(request).scenarios[0].change
    b.assert_within_error(on_paths, change(digital, on, **move), 0.1)
