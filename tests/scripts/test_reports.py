"""Cash flows, dry runs and templates."""

import json
import math

import pytest
from scipy import special

from tests import builders as b
from tests.scripts.test_scripts import CALLABLE, LOCAL, NOTE, at_expiry, script
from volkern_service import templates


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_cash_flows_are_the_closed_forms_and_add_up_to_the_price(method):
    event = (2, "if spot >= 100:\n  pay(10)\n  stop()", {"paid": [0.6, 1.1]})
    contract = script(event, ("expiry", "pay(1)"), quantity=-2)
    found = b.answer(contract, b.black_scholes(), method=method, cash_flows=True)
    first, last, late = found.cash_flows
    chance = special.ndtr((0.03 - 0.25**2 / 2) * 0.5**0.5 / 0.25)
    assert [flow.time for flow in found.cash_flows] == [0.6, 1.0, 1.1]
    assert abs(first.stop_chance - chance) <= first.stop_chance_error < 2e-3
    assert abs(first.expected + 20 * chance) <= first.error < 0.03
    assert last.expected == pytest.approx(-2 * (1 - chance - late.stop_chance), abs=0.03)
    worth = sum(flow.expected * math.exp(-0.05 * flow.time) for flow in found.cash_flows)
    assert worth == pytest.approx(found.price.value, abs=0.05)


@pytest.mark.parametrize("method", ["finite_difference", "monte_carlo"])
def test_a_cash_flow_does_not_depend_on_later_dividends_or_slices(method):
    slices = [{"time": t, "log_moneyness": [0], "values": [v]} for t, v in ((0.7, 0.25), (1, 0.5))]
    model, contract = {"type": "local_vol", "slices": slices}, script((2, "pay(spot >= 100)"))
    market = b.market(dividends=[{"time": 0.8, "cash": 5}])
    found = b.answer(contract | {"scale": 10}, model, market, method, cash_flows=True)
    first, _ = found.cash_flows
    chance = special.ndtr((0.03 - 0.25**2 / 2) * 0.5**0.5 / 0.25)
    assert abs(first.expected - chance) <= first.error < 0.01
    worth = sum(flow.expected * math.exp(-0.05 * flow.time) for flow in found.cash_flows)
    assert worth == pytest.approx(found.price.value, abs=0.02)


def test_a_dry_run_shows_each_payment_and_the_state():
    path = [{"time": 0.25, "spot": 70}, {"time": 0.75, "spot": 110}]
    steps = [step for step in b.answer(NOTE, dry_run=path).dry_run if step.event == 1]
    assert [(step.time, step.pays, step.stops) for step in steps] == [
        (0.25, 0, False),
        (0.5, 4, False),
        (0.75, 102, True),
    ]
    assert steps[0].state == {"hit": 1, "owed": 2}


def test_a_dry_run_starts_in_the_past_and_sees_between_its_points():
    contract = script(([-0.5, 0.5, 1], "pay(highest)"))
    market = b.market(fixings=[{"time": -0.5, "spot": 90}, {"time": -0.2, "spot": 105}])
    path = [{"time": 0.5, "spot": 80}, {"time": 0.7, "spot": 120}, {"time": 1, "spot": 100}]
    found = b.answer(contract, market=market, dry_run=path, tolerance=10)
    assert [step.pays for step in found.dry_run] == [90, 105, 120]
    assert b.answer(CALLABLE, dry_run=[]).dry_run[0].offers == [100]


@pytest.mark.parametrize(
    ("request_", "field"),
    [
        (b.request(cash_flows=True), "cash_flows"),
        (b.request(script(([0], "issuer_may_stop(1)"), expiry=0), cash_flows=True), "cash_flows"),
        (b.request(script((200, "pay(1)")), cash_flows=True), "cash_flows"),
        (b.request(dry_run=[]), "dry_run"),
        (b.request(at_expiry("pay(variance)"), LOCAL, dry_run=[]), "dry_run"),
        (b.request(NOTE, dry_run=[{"time": 0, "spot": 1}]), "dry_run[0].time"),
        (b.request(NOTE, dry_run=[{"time": 1, "spot": [1, 2]}]), "dry_run[0].spot"),
    ],
)
def test_refusals_name_the_field(request_, field):
    assert b.refusal(request_).field == field


@pytest.mark.slow
@pytest.mark.parametrize("name", templates.names())
def test_a_template_meets_its_tolerance_with_no_warning(name):
    request = json.loads(templates.text(name))
    answer = b.ENGINE.price(request)
    assert not answer.warnings and answer.price.error < 3e-3 * request["contract"]["scale"]
