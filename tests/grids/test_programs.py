"""Small programs that no contract makes: the grid against paths, and against a plain lattice."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from tests import builders as b
from volkern.api.pricing import prepare
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.payoff import expressions as e
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.layers import has_grid
from volkern.payoff.program import Event, Program, Rule
from volkern.solve.driver import solve
from volkern_schema import PriceRequest

SPOT, FLAGS, TALLY = e.spot(), (e.flag("a"), e.flag("b")), e.count("tally")
CELL = 1e-3  # of the lattice, in log spot. Levels lie midway between its points
LOW, NEAR, NEXT, HIGH, *DATED = (
    100 * np.exp(CELL * (k + 0.5)) for k in (-128, 30, 32, 122, -83, 86, 30)
)
TERMS = {"low": LOW, "near": NEAR, "next to it": NEXT, "high": HIGH}
LEVELS = st.sampled_from([e.term(name) for name in (*TERMS, "dated")])
COMPARISONS = st.one_of(LEVELS.map(SPOT.__ge__), LEVELS.map(SPOT.__le__))
TRUTHS = st.one_of(COMPARISONS, st.sampled_from([*FLAGS, *(~flag for flag in FLAGS)]))
CONDITIONS = st.one_of(
    TRUTHS, *(st.builds(f, COMPARISONS, TRUTHS) for f in (e.Expr.__and__, e.Expr.__or__))
)
AMOUNTS = st.one_of(
    st.sampled_from([e.number(3), e.number(-2), 0.05 * SPOT]),
    LEVELS.map(lambda level: e.maximum(level - SPOT, 0)),
    LEVELS.map(lambda level: e.minimum(6, e.maximum(SPOT - level, 0))),
)
PAYMENTS = st.builds(e.select, CONDITIONS, AMOUNTS, AMOUNTS)
STOPS = st.one_of(st.just(e.ZERO), st.builds(e.Expr.__and__, COMPARISONS, TRUTHS))
RAISINGS = st.dictionaries(st.sampled_from(FLAGS), CONDITIONS, max_size=1)
GRIDS = "conditional_pde", "finite_difference"
SCHEDULES = st.sampled_from([(0.0, 0.5), (0.25, 0.5, 0.75), (0.5, 1.0), (0.25, 0.75, 1.0)])


@st.composite
def programs(draw, *, choices):
    """Those with choices have no count, and the others may be knocked out at any moment."""
    events = []
    for _ in range(2):
        times, pays, updates = draw(SCHEDULES), draw(PAYMENTS), draw(RAISINGS)
        offers = draw(st.lists(AMOUNTS, min_size=1, max_size=2)) if choices else []
        if not choices:
            pays += TALLY * draw(TRUTHS)
            updates[TALLY] = draw(st.sampled_from([TALLY + 1, 0.5 * TALLY])) * draw(TRUTHS)
        offers = tuple(offer * draw(st.sampled_from([e.ONE, FLAGS[0]])) for offer in offers)
        rule = Rule(pays, offers, draw(STOPS), tuple(updates.items()))
        dated = {"dated": DATED[: len(times)]}
        events.append(Event(times, rule, dated, paid=draw(st.sampled_from([None, 1.0]))))
    if not choices and draw(st.booleans()):
        outside = (e.extreme(1) >= 135) | (e.extreme(-1) <= 70)
        events.insert(0, Event(None, Rule(pays=2 * outside, stops=outside), paid=1.0))
    start = {flag: float(draw(st.booleans())) for flag in FLAGS} | ({} if choices else {TALLY: 2.0})
    return Program(1.0, tuple(events), TERMS, start)


@dataclass(frozen=True, eq=False)
class Scripted(Contract):
    script: Program

    unbounded_until = 1.0
    __eq__, __hash__ = object.__eq__, object.__hash__

    def compile(self):
        return self.script


def price(program, model, market, method, tolerance):
    """The program in the place of a request's contract."""
    request = b.request(b.barrier(), model, market, method, tolerance=tolerance)
    problem = prepare(PriceRequest(**request)).problem
    scenario = problem.valuation.base._replace(contract=Scripted(1.0, program))
    problem = replace(problem, valuation=replace(problem.valuation, scenarios=(scenario,)))
    [result] = solve([problem], Threads(open_device("cpu"), 1))
    return result.values[0], result.errors[0]


@settings(max_examples=8)
@given(programs(choices=False), st.sampled_from([[], [{"time": 0.5, "cash": 2}]]))
def test_the_grid_agrees_with_paths(program, dividends):
    assert has_grid(program)
    # On so few steps, paths see extremes well only at a constant volatility.
    model = b.black_scholes(0.2) if program.continuous else b.heston(0.04, 3, 0.04, 0.3)
    market = b.market(dividends=dividends)
    sample = b.paths(sampler="sobol", paths=2**16, steps=12)
    on_paths, paths_error = price(program, model, market, sample, 1)
    for method in GRIDS:
        on_grid, grid_error = price(program, model, market, method, 0.05)
        assert abs(on_grid - on_paths) <= grid_error + paths_error <= 0.25


def on_a_lattice(program, vol, rate, dates):
    """Black-Scholes with no drift in log spot, with nothing smoothed."""
    x = CELL * np.arange(-1500, 1501)
    density = np.exp(-(x**2) / (2 * vol**2 / dates))
    states = list(itertools.product((0.0, 1.0), repeat=len(FLAGS)))
    values = dict.fromkeys(states, 0 * x)
    for time in np.linspace(1, 0, dates + 1).tolist():
        for event in (event for event in reversed(program.events) if event.open_at(time)):
            terms = {name: v[event.times.index(time)] for name, v in event.each.items()} | TERMS
            discount, rule, after = math.exp(-rate * (event.paid or time)), event.rule, values
            values = {}
            for state in states:
                known = dict(zip(FLAGS, state, strict=True)) | {SPOT: e.term("spot")}

                def value(expression, known=known, terms=terms):
                    return e.evaluate(
                        e.substitute(expression, known), terms | {"spot": 100 * np.exp(x)}
                    )

                truths = [value(dict(rule.updates).get(flag, flag)) for flag in FLAGS]
                kept = sum(after[s] * (truths[0] == s[0]) * (truths[1] == s[1]) for s in states)
                kept = kept * (1 - value(rule.stops))
                for offer in rule.choices:
                    kept = np.maximum(kept, discount * value(offer))
                values[state] = discount * value(rule.pays) + kept
        if time:
            values = {
                s: signal.fftconvolve(v, density / density.sum(), "same") for s, v in values.items()
            }
    return values[tuple(program.start[flag] for flag in FLAGS)][len(x) // 2]


@settings(max_examples=20)
@given(programs(choices=True))
def test_choices_agree_with_a_plain_lattice(program):
    assert has_grid(program)
    market = b.market(rate=0.05, dividend_yield=0.03)
    on_grids = [price(program, b.black_scholes(0.2), market, m, 3e-4)[0] for m in GRIDS]
    assert on_grids == pytest.approx([on_a_lattice(program, 0.2, 0.05, 4)] * 2, abs=6e-4)


def test_a_choice_at_any_moment_is_open_just_before_a_fee():
    """The fee is more than the put can be worth, so the holder leaves just before it."""
    put = Event(None, Rule(choices=(e.term("near") - SPOT, e.ZERO)))
    fee = Event((0.5,), Rule(pays=e.number(-200)))
    expected = b.price(b.american(strike=NEAR, expiry=0.5), tolerance=0.003)
    for events in ((fee, put), (put, fee)):
        value, error = price(Program(1.0, events, TERMS), b.STANDARD, b.market(), "auto", 0.01)
        assert abs(value - expected.value) <= error + expected.error <= 0.013
