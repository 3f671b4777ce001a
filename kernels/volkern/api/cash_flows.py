"""A script's expected cash flows. Each is the price of a script that pays only that, so it has an
error like any price. Where the script has choices, regression/flows.py follows their rules."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import volkern_schema as schema
from volkern.messages import Estimate
from volkern.methods.valuation import Result, Scenario
from volkern.models.levered import Levered, each_levered, in_market
from volkern.payoff.contracts.script import Clause, Script
from volkern.payoff.expressions import ZERO, Expr, term
from volkern.payoff.program import Rule
from volkern.solve.problem import Problem
from volkern_schema.problems import refusal

MAX_FLOWS = 120
_LOOSER = 10  # than the price's default tolerance
_COUNTS = term(("cash flow", "counts"))
_NOTHING = Estimate(0.0, 0.0, 0.0)


class Flow(NamedTuple):
    """What is paid at one time, and whether the trade stops on a date that is paid then."""

    time: float
    discount: float
    problems: dict[str, Problem]
    """The problems of the payment and of the stop, under "expected" and "stop_chance". One that is
    sure to be 0 is left out."""


def _times(clause: Clause) -> tuple[float, ...]:
    return clause.paid or clause.times or ()


def _only(script: Script, time: float, amount: Callable[[Rule], Expr]) -> Iterator[Clause]:
    for clause in script.clauses:
        if time not in _times(clause) or amount(clause.rule) == ZERO:
            yield clause._replace(rule=clause.rule._replace(pays=ZERO))
            continue
        counts = _COUNTS.label, tuple(float(paid == time) for paid in _times(clause))
        rule = clause.rule._replace(pays=_COUNTS * amount(clause.rule))
        yield clause._replace(rule=rule, each=(*clause.each, counts))


_PARTS: dict[str, Callable[[Rule], Expr]] = {
    "expected": lambda rule: rule.pays,
    "stop_chance": lambda rule: rule.stops,
}


def _script(scenario: Scenario) -> Script:
    if not isinstance(scenario.contract, Script):
        raise refusal("cash_flows", "are reported for a script. Leave it out, or write one.")
    return scenario.contract


def _all_times(script: Script) -> tuple[float, ...]:
    acting = (clause for clause in script.clauses if clause.rule._replace(updates=()) != Rule())
    if len(times := sorted({time for clause in acting for time in _times(clause)})) > MAX_FLOWS:
        raise refusal(
            "cash_flows",
            f"are reported for at most {MAX_FLOWS} times, and this script can pay or stop at "
            f"{len(times)}. Leave it out.",
        )
    return tuple(times)


def ruled_times(scenario: Scenario) -> tuple[float, ...] | None:
    """The times of a script whose flows follow from its choices. None for one with no choice."""
    if not (script := _script(scenario)).program.has_choices:
        return None
    if not script.expiry:
        raise refusal(
            "cash_flows", "are not reported for a choice on the day of expiry. Leave it out."
        )
    return _all_times(script)


def _until(scenario: Scenario, script: Script, horizon: float) -> Scenario:
    """A scenario for a script that is cut short. Its paths then stop there, and its controls are on
    the dates that count."""

    def shortened(levered: Levered, _: int) -> Levered:
        slices = levered.leverage.slices.until(horizon)
        return Levered(levered.underlying, levered.leverage._replace(slices=slices))

    market = scenario.market.until(horizon)
    model = in_market(each_levered(scenario.model, shortened), market)
    return Scenario(model, market, script.until(horizon))


def flows(scenario: Scenario, problem_of: Callable[[Scenario], Problem]) -> tuple[Flow, ...]:
    script = _script(scenario)
    times, sizes = _all_times(script), {"expected": script.size, "stop_chance": 1.0}

    def problems(time: float) -> Iterator[tuple[str, Problem]]:
        for name, amount in _PARTS.items():
            due = [
                date
                for clause in script.clauses
                if amount(clause.rule) != ZERO
                for date, paid in zip(clause.times or (), _times(clause), strict=True)
                if paid == time
            ]
            if due:
                clauses = tuple(_only(script, time, amount))
                part = replace(script, clauses=clauses, size=_LOOSER * sizes[name])
                yield name, problem_of(_until(scenario, part, max(*due, *script.times[:1], 0.0)))

    return tuple(Flow(t, scenario.market.discount(t), dict(problems(t))) for t in times)


def row(flow: Flow, results: Iterator[Result], quantity: float) -> schema.CashFlow:
    """One row of the cash flows. It takes a result for each of the flow's problems."""
    estimates = {name: next(results).estimate(0).times(1 / flow.discount) for name in flow.problems}
    paid, stopped = (estimates.get(name, _NOTHING) for name in ("expected", "stop_chance"))
    return _row(flow.time, paid.times(quantity), stopped)


def ruled_rows(times: tuple[float, ...], result: Result, quantity: float) -> list[schema.CashFlow]:
    assert result.cash_flows
    rows = zip(times, *(table.tolist() for table in result.cash_flows), strict=True)
    return [
        _row(time, Estimate(paid, 0, miss).times(quantity), Estimate(chance, 0, min(doubt, 1)))
        for time, (paid, chance), (miss, doubt) in rows
    ]


def _row(time: float, paid: Estimate, stopped: Estimate) -> schema.CashFlow:
    return schema.CashFlow(
        time=time,
        expected=paid.value,
        error=paid.error,
        stop_chance=min(max(stopped.value, 0), 1),
        stop_chance_error=stopped.error,
    )
