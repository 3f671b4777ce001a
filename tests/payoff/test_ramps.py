"""Smoothed conditions, against the sharp programs that they stand for."""

import numpy as np
import pytest
from scipy import special, stats

from tests import builders as b
from tests.payoff.running import values
from tests.payoff.test_contracts import scenario
from volkern.paths.payoffs import plain
from volkern.paths.tile import Plane
from volkern.payoff import ramps

DATES = 0.5, 1.0
_SHOCKS = special.ndtri(stats.qmc.Sobol(2, seed=1).random(2**17).T)
LOGS = (0.15 * _SHOCKS).cumsum(axis=0)


def script(*lines, last="pay(0)", **state):
    events = [{"at": 2, "do": list(lines)}, {"at": "expiry", "do": last}]
    return {"type": "script", "expiry": 1, "scale": 1, "state": state, "events": events}


def paid(contract, reach, logs=LOGS):
    _, market, compiled, _ = scenario(contract, rate=0)
    program = compiled.program
    program = program if reach is None else ramps.smoothed(program, [reach] * len(DATES))
    planes = {Plane.LOG_RETURN: logs, Plane.GROWTH: np.exp(logs)}
    return values(plain.stages(program, market, DATES), [plain.VALUE], planes)[0]


JUMPY = {
    "a note with memory": b.autocallable(observations=2, knock_in_monitoring=2, memory=True),
    "a knock-out": b.barrier("up_out", 130, 2),
    "a sum that is kept": script("total += spot", last="pay(total >= 215)", total=0),
    "a logarithm against zero": script("pay(log(spot / 110) >= 0)"),
    "a capped value": script("pay(sqrt(min(spot, 150)) / 10 > 1.05)"),
}


@pytest.mark.parametrize("name", JUMPY)
def test_jumps_go_at_a_cost_of_second_order(name):
    line = np.outer([1, 0.9], np.linspace(-0.4, 0.4, 2**13))
    sharp, smooth = (abs(np.diff(paid(JUMPY[name], reach, line))).max() for reach in (None, 0.02))
    assert smooth < sharp / 100
    exact, narrow, wide = (paid(JUMPY[name], reach).mean() for reach in (None, 0.04, 0.08))
    assert (wide - exact) / (narrow - exact) == pytest.approx(4, rel=0.25)
    np.testing.assert_allclose(paid(JUMPY[name], 0.0), paid(JUMPY[name], None), 1e-12, 1e-12)


@pytest.mark.parametrize(
    "contract",
    [
        script("pay(min(spot, 70) >= 70 and spot > 0)"),
        script("days += spot >= 100", last="pay(days >= 2)", days=0),
        script("best = max(best, spot)", last="pay(spot >= best)", best=0),
    ],
)
def test_a_value_that_sits_on_its_level_is_not_split(contract):
    """Half of such paths would be lost to a ramp, however narrow."""
    exact = paid(contract, None).mean()
    assert exact > 0.3 and paid(contract, 0.002).mean() == pytest.approx(exact, abs=0.003)


@pytest.mark.parametrize(
    "contract",
    [
        script("pay(exp(spot >= 100))"),
        script("n += spot >= 100", last="pay(n * n)", n=0),
        script("best = max(best, spot)", "if best >= 110: stop()", "pay(1)", best=0),
        script("if spot >= 100 and log(spot) >= log(100): pay(1)"),
    ],
)
def test_a_ramp_that_would_have_a_bias_of_first_order_is_left_out(contract):
    assert not ramps.suits(scenario(contract).contract.program)


@pytest.mark.parametrize("level", [88, 103, 104])
def test_ramps_that_multiply_each_other_keep_apart(level):
    """Being alive multiplies the coupons that are owed."""
    note = b.autocallable(observations=2, knock_in_monitoring=1, memory=True, coupon_level=level)
    room = ramps.room(scenario(note).contract.program)
    np.testing.assert_allclose(room, (104 - level) / (104 + level), atol=1e-12)


def test_a_branch_that_may_be_undefined_keeps_all_conditions_sharp():
    guarded = script("if spot > 100:", "  pay(1 + sqrt(spot - 100))")
    assert not ramps.suits(scenario(guarded).contract.program)
    assert not ramps.suits(scenario(b.barrier(monitoring="continuous")).contract.program)


def test_they_give_the_gamma_of_a_digital_with_less_work(monkeypatch):
    monkeypatch.setattr("volkern.methods.method.PATIENT_WORK", 2e8)
    market = b.market(dividends=[{"time": 0.5, "cash": 2}])  # which rules out conditioning
    terms = b.vanilla(type="digital", strike=80), b.heston(sigma=0.3), market
    asked = {"greeks": ["gamma"], "tolerance": 0.01}
    truth = b.answer(*terms, **asked).greeks["gamma"]
    smooth = b.answer(*terms, "monte_carlo", **asked).greeks["gamma"]
    b.assert_within_error(smooth, truth, at_most=0.25 * truth.value)
    monkeypatch.setattr(ramps, "suits", lambda program: False)
    assert smooth.error < b.answer(*terms, "monte_carlo", **asked).greeks["gamma"].error / 2
