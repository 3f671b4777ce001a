"""Runs a program on the host, where all that it reads is known today."""

from typing import Any

from volkern.market.market import Market
from volkern.payoff.expressions import OBSERVED, Expr, evaluate, number, rewrite
from volkern.payoff.program import Program, Terms


def known_value(program: Program, market: Market) -> float:
    """Today's value of a program whose events each have one date at most, and read the spots only
    today. So it is on the day of expiry, and once an average is all fixed."""
    state = dict(program.start)

    def known(node: Expr) -> Expr | None:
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
