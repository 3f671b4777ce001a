"""Which programs have a grid, and how many layers they take."""

import pytest

from tests import builders as b
from tests.api.every_contract import CONTRACTS, offered
from volkern.api.resolve import resolve
from volkern.payoff import expressions as e
from volkern.payoff.layers import has_grid, layer_count
from volkern.payoff.program import Event, Program, Rule
from volkern_schema import PriceRequest

SPOT, HIGH, LOW = e.spot(), e.spot() >= e.term("high"), e.spot() <= e.term("low")
UP, DOWN, TALLY = e.flag("up"), e.flag("down"), e.count("tally")


def program_of(contract):
    return resolve(PriceRequest(**b.request(contract)))[0].contract.program


def program(*rules, times=(0.5, 1.0)):
    events = tuple(Event(times, rule) for rule in rules)
    variables = (node for node in Program(1.0, events).nodes() if node.op in e.VARIABLES)
    return Program(1.0, events, {"high": 110, "low": 90}, dict.fromkeys(variables, 0.0))


@pytest.mark.parametrize("cash", [False, True])
@pytest.mark.parametrize("name", sorted(CONTRACTS.keys() - {"fixed asian"}))
def test_the_contracts_that_have_a_grid_are_those_that_it_is_offered_for(name, cash):
    expected = "conditional_pde" in offered(name, cash)
    assert has_grid(program_of(CONTRACTS[name]), cash_dividends=cash) == expected


@pytest.mark.parametrize(
    ("contract", "layers"),
    [
        (b.american("straddle"), 1),
        (b.barrier("down_out"), 1),
        (b.barrier("down_in"), 2),
        (b.lookback(), 1),
        (b.autocallable(), 2),
        (b.autocallable(memory=True, missed_coupons=2), 3),
        (b.autocallable(memory=True, already_hit=True), 2),
    ],
    ids=str,
)
def test_the_layers_of_contracts(contract, layers):
    assert layer_count(program_of(contract)) == layers


@pytest.mark.parametrize(
    ("rule", "layers"),
    [
        (Rule(pays=UP + 2 * DOWN, updates=((UP, UP | HIGH), (DOWN, DOWN | LOW))), 4),
        (Rule(pays=UP + 2 * DOWN, updates=((UP, UP | HIGH), (DOWN, DOWN | UP & LOW))), 3),
        (Rule(pays=UP + 2 * DOWN, updates=((UP, UP | HIGH), (DOWN, DOWN | HIGH))), 2),
        (Rule(pays=UP + 2 * DOWN, stops=HIGH, updates=((UP, HIGH), (DOWN, DOWN | LOW))), 2),
        (Rule(pays=UP, updates=((UP, UP | HIGH), (DOWN, DOWN | LOW))), 2),
        (Rule(pays=TALLY + UP, updates=((UP, UP | HIGH), (TALLY, TALLY + LOW))), 3),
        (Rule(pays=TALLY * UP, updates=((UP, UP | HIGH), (TALLY, TALLY + LOW))), 4),
    ],
    ids=[
        "two flags",
        "one only after the other",
        "always together",
        "one only as it stops",
        "one that nothing reads",
        "a count that no flag bears on",
        "a count that a flag bears on",
    ],
)
def test_only_states_that_are_reached_and_differ_take_a_layer(rule, layers):
    assert layer_count(program(rule)) == layers


@pytest.mark.parametrize(
    "without",
    [
        program(Rule(pays=e.real("sum"), updates=((e.real("sum"), e.real("sum") + SPOT),))),
        program(Rule(pays=TALLY * TALLY, updates=((TALLY, TALLY + HIGH),))),
        program(Rule(stops=TALLY >= 2, updates=((TALLY, TALLY + HIGH),))),
        program(Rule(choices=(TALLY,), updates=((TALLY, TALLY + HIGH),))),
        program(Rule(pays=SPOT * SPOT >= 9000)),
        program(Rule(pays=e.spot(1))),
        program(Rule(stops=e.extreme(1) >= 110)),
        program(Rule(stops=HIGH), times=None),
        program(Rule(pays=e.extreme(1) >= 110), times=None),
        program(Rule(pays=e.total(e.spot() >= level for level in range(90, 110)))),
        program(
            *(Rule(pays=e.flag(i), updates=((e.flag(i), e.spot() >= i + 1),)) for i in range(7))
        ),
    ],
    ids=[
        "a real",
        "the square of a count",
        "a condition on a count",
        "a choice of a count",
        "a condition with no level",
        "a second asset",
        "an extreme since the last date",
        "the spot at every moment",
        "a payment at every moment",
        "too many levels",
        "too many states",
    ],
)
def test_programs_that_have_no_grid(without):
    assert not has_grid(without)
