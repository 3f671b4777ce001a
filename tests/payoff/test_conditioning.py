"""Integrating over the last normal variable, against summing the plain program over it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from tests import builders as b
from tests.payoff.running import values
from tests.payoff.test_contracts import TERMS, TIMES, scenario
from volkern.paths.payoffs import conditioned, plain
from volkern.paths.tile import Plane
from volkern.payoff import expressions as e
from volkern.payoff.program import Event, Program, Rule

POINTS = 2**15
Z = special.ndtri((np.arange(POINTS) + 0.5) / POINTS)
DATES = tuple(TIMES.tolist())
MARKET = scenario(b.vanilla(), rate=0.3, dividends=[{"time": 0.5, "fraction": 0.02}]).market

_STREAK, _SEEN, _SPOT = e.count("streak"), e.flag("seen"), e.spot()
_HIGH = e.term("level") <= _SPOT
PROGRAMS = {
    name: scenario(TERMS[name]).contract.program
    for name in ("european", "digital", "barrier", "knock-in", "autocallable", "plain note")
} | {
    "monitored today": scenario(b.barrier("up_out", 112, [0, 0.25, 0.75], "put")).contract.program,
    "a flag after its condition": Program(
        1.0,
        (Event(DATES, Rule(pays=_SEEN, updates=((_SEEN, (_SPOT <= 95) | _SEEN),))),),
        start={_SEEN: 0.0},
    ),
    "a streak above a level, and a capped call": Program(
        1.0,
        (
            Event(DATES, Rule(updates=((_SEEN, _SEEN | (_SPOT <= 95)),))),
            Event(
                DATES,
                Rule(pays=3 * _STREAK * ~_SEEN, updates=((_STREAK, (_STREAK + 2) * _HIGH),)),
                {"level": 100 + 20 * TIMES},
            ),
            Event((0.5,), Rule(pays=e.minimum(e.maximum(_SPOT - 105, 0), 20) * _SEEN), paid=1.0),
        ),
        start={_STREAK: 1.0, _SEEN: 0.0},
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32))
def test_it_gives_the_mean_of_the_plain_program_over_that_variable(name, seed):
    program, random = PROGRAMS[name], np.random.default_rng(seed)
    variances = random.uniform(0, 0.006, (len(DATES), 1)).cumsum(axis=0)
    spread = np.sqrt(variances[-1])
    logs = random.normal(-0.02, 0.05, variances.shape).cumsum(axis=0) + variances / spread * Z
    planes = {Plane.LOG_RETURN: logs, Plane.GROWTH: np.exp(logs)}
    planes |= {Plane.NOISE: spread * Z + 0 * logs, Plane.NOISE_VARIANCE: variances + 0 * logs}
    assert conditioned.suits(program)
    [jumpy], [smooth] = (
        values(lowering.stages(program, MARKET, DATES), [plain.VALUE], planes)
        for lowering in (plain, conditioned)
    )
    np.testing.assert_allclose(smooth, jumpy.mean(), 0, 1e-4 + 4 * np.ptp(jumpy) / POINTS)


@pytest.mark.parametrize(
    "events",
    [
        [Rule(pays=_SPOT * _SPOT)],
        [Rule(pays=_SEEN, updates=((_SEEN, _HIGH),))],  # a flag that can be lowered again
        [
            Rule(updates=((_SEEN, _SEEN | _HIGH),)),
            Rule(pays=_SEEN, updates=((_SEEN, _SEEN | ~_HIGH),)),
        ],
        [Rule(pays=_SEEN, updates=((_SEEN, _SEEN | _HIGH | (_SPOT <= 50)),))],
        [Rule(updates=((_STREAK, (_STREAK + 1) * _HIGH),)), Rule(pays=_STREAK)],
    ],
)
def test_a_program_of_another_form_is_left_alone(events):
    start = {_SEEN: 0.0, _STREAK: 0.0}
    program = Program(1.0, tuple(Event(DATES, rule) for rule in events), {"level": 1.0}, start)
    assert not conditioned.suits(program)
