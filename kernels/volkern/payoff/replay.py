"""Runs a program on the host: where all that it reads is known today, or on a few made-up paths."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from volkern.executors import watch
from volkern.market.market import Market
from volkern.payoff.expressions import (
    FUNCTIONS,
    OBSERVED,
    VARIANCES,
    Expr,
    Op,
    evaluate,
    nodes,
    number,
    rewrite,
)
from volkern.payoff.program import Event, Program, Terms


def walk(
    program: Program,
    look: Callable[[Expr, float], Any],
    at_least: Callable[[Expr, Any, Any], Any],
) -> Iterator[tuple[float, Event, dict[Expr, Any]]]:
    """Each event on each of its dates, with the values of all its nodes, as numbers or arrays over
    paths. `look` gives what a leaf sees at a time, and `at_least` decides a comparison. An event at
    every moment runs on the program's dates, and neither a stop nor a choice ends the walk."""
    state: dict[Expr, Any] = dict(program.start)
    listed = [list(nodes(*event.rule.expressions())) for event in program.events]
    dated = (
        (time, place, date)
        for place, event in enumerate(program.events)
        for date, time in enumerate(program.times if event.times is None else event.times)
    )
    for time, place, date in sorted(dated):
        watch.check()
        event, values = program.events[place], dict(state)
        terms = {**program.terms, **{name: row[date] for name, row in event.each.items()}}
        for node in listed[place]:
            args = [values[arg] for arg in node.args]
            if node.op is Op.AT_LEAST:
                values[node] = at_least(node, *args)
            elif node.op is Op.SELECT:
                values[node] = np.where(*args) + 0 * args[0]  # which keeps a condition's NaN
            elif node.op in FUNCTIONS:
                values[node] = FUNCTIONS[node.op](*args)
            elif node.op in OBSERVED:
                values[node] = look(node, time)
            elif node.constant:
                values[node] = evaluate(node, terms)
        state |= {variable: values[value] for variable, value in event.rule.updates}
        yield time, event, values


def known_value(
    program: Program, market: Market, variance: Callable[[Expr], float] | None = None
) -> float:
    """Today's value of a program whose events each have one date at most, and read the market only
    today. So it is on the day of expiry, and once an average is all fixed. `variance` gives what a
    leaf reads of that."""
    state = dict(program.start)

    def known(node: Expr) -> Expr | None:
        if node.op in VARIANCES:
            assert variance
            return number(variance(node))
        if node.op in OBSERVED:
            return number(market.spots[node.label])
        return number(state[node]) if node in state else None

    def value(expr: Expr, terms: Terms) -> float:
        return float(evaluate(rewrite(expr, known), terms))

    dated = (
        (time, place, event)
        for place, event in enumerate(program.events)
        for time in ((program.expiry,) if event.times is None else event.times)
    )
    paid, offers = 0.0, []
    for time, _, event in sorted(dated):
        first: dict[Any, float] = {name: values[0] for name, values in event.each.items()}
        rule, terms = event.rule, {**program.terms, **first}
        discount = market.discount(event.paid_at(time))
        paid += discount * value(rule.pays, terms)
        offers += [(event.chooser, paid + discount * value(a, terms)) for a in rule.choices]
        if value(rule.stops, terms):
            break
        state |= {variable: value(update, terms) for variable, update in rule.updates}
    for chooser, offer in reversed(offers):
        paid = chooser * max(chooser * paid, chooser * offer)
    return paid
