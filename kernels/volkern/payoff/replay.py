"""Runs a program on the host: where all that it reads is known today, or on a few made-up paths."""

import functools
from collections.abc import Callable, Iterator, Mapping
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
)
from volkern.payoff.program import Event, Program, Rule


@functools.lru_cache(maxsize=256)
def _nodes(rule: Rule) -> tuple[Expr, ...]:
    return tuple(nodes(*rule.expressions()))


def node_values(
    program: Program,
    event: Event,
    date: int,
    time: float,
    state: Mapping[Expr, Any],
    look: Callable[[Expr, float], Any],
    at_least: Callable[[Expr, Any, Any], Any] | None = None,
) -> dict[Expr, Any]:
    """The values of all of an event's nodes on one of its dates, as numbers or arrays over paths.
    `look` gives what a leaf sees at a time, and any `at_least` decides the comparisons."""
    values = dict(state)
    terms = {**program.terms, **{name: row[date] for name, row in event.each.items()}}
    for node in _nodes(event.rule):
        args = [values[arg] for arg in node.args]
        if node.op is Op.AT_LEAST and at_least:
            values[node] = at_least(node, *args)
        elif node.op is Op.SELECT:
            values[node] = np.where(*args) + 0 * args[0]  # which keeps a condition's NaN
        elif node.op in FUNCTIONS:
            values[node] = FUNCTIONS[node.op](*args)
        elif node.op in OBSERVED:
            values[node] = look(node, time)
        elif node.constant:
            values[node] = evaluate(node, terms)
    return values


def walk(
    program: Program,
    look: Callable[[Expr, float], Any],
    at_least: Callable[[Expr, Any, Any], Any],
) -> Iterator[tuple[float, Event, dict[Expr, Any]]]:
    """Each event on each of its dates, with its `node_values`. An event at every moment runs on the
    program's dates, and neither a stop nor a choice ends the walk."""
    state: dict[Expr, Any] = dict(program.start)
    dated = (
        (time, place, date)
        for place, event in enumerate(program.events)
        for date, time in enumerate(program.times if event.times is None else event.times)
    )
    for time, place, date in sorted(dated):
        watch.check()
        event = program.events[place]
        values = node_values(program, event, date, time, state, look, at_least)
        state |= {variable: values[value] for variable, value in event.rule.updates}
        yield time, event, values


def known_value(
    program: Program, market: Market, variance: Callable[[Expr], float] | None = None
) -> float:
    """Today's value of a program whose events each have one date at most, and read the market only
    today. So it is on the day of expiry, and once an average is all fixed. `variance` gives what a
    leaf reads of that."""

    def look(node: Expr, time: float) -> float:
        if node.op in VARIANCES:
            assert variance
            return variance(node)
        return float(market.spots[node.label])

    dated = (
        (time, place, event)
        for place, event in enumerate(program.events)
        for time in ((program.expiry,) if event.times is None else event.times)
    )
    state, paid, offers = dict(program.start), 0.0, []
    for time, _, event in sorted(dated):
        rule, discount = event.rule, market.discount(event.paid_at(time))
        with np.errstate(all="ignore"):  # both sides of a condition are worked out
            values = node_values(program, event, 0, time, state, look)
        paid += discount * float(values[rule.pays])
        offers += [(event.chooser, paid + discount * float(values[x])) for x in rule.choices]
        if values[rule.stops]:
            break
        state |= {variable: float(values[update]) for variable, update in rule.updates}
    for chooser, offer in reversed(offers):
        paid = chooser * max(chooser * paid, chooser * offer)
    return paid
