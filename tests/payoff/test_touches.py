"""A script's barrier as the chance of a touch, against the extreme that paths would draw."""

import pytest

from tests import builders as b
from tests.payoff.test_contracts import scenario
from volkern.payoff import touches

PATHS = b.paths(paths=2**16, steps=4, variance_reduction=False)


def script(*lines, last="pay(0)", **state):
    events = [{"at": 4, "do": list(lines)}, {"at": "expiry", "do": last}]
    return {"type": "script", "expiry": 1, "scale": 1, "state": state, "events": events}


@pytest.mark.parametrize(
    "contract",
    [
        script("if lowest <= 90: hit = 1", last="pay(max(1 - spot / 110, 0) if hit else 0)", hit=0),
        script("if highest > 110:", "  pay(2)", "  stop()", "pay(spot / 100)"),
        script("owed += 1", "if lowest > 95:", "  pay(owed)", "  owed = 0", owed=0),
    ],
)
def test_it_keeps_the_mean_and_lessens_the_noise(contract, monkeypatch):
    by_chance = b.price(contract, b.black_scholes(), method=PATHS)
    monkeypatch.setattr(touches, "with_chances", lambda program: program)
    drawn = b.price(contract, b.black_scholes(), method=PATHS)
    assert abs(by_chance.value - drawn.value) < 2 * drawn.stderr
    assert by_chance.stderr < drawn.stderr


@pytest.mark.parametrize(
    "contract",
    [
        script("n += lowest <= 90", last="pay(n * n)", n=0),
        script("n += lowest <= 90", last="pay(max(n - 1, 0))", n=0),
        script("pay((lowest <= 90) - (lowest <= 80))"),
        script("pay(lowest if lowest <= 90 else 0)"),
        script("pay(n)", "n += lowest > 90", "if lowest <= 90: stop()", n=0),
    ],
)
def test_a_payoff_that_is_not_linear_in_one_touch_keeps_its_extreme(contract):
    program = scenario(contract).contract.program
    assert touches.with_chances(program) is program
