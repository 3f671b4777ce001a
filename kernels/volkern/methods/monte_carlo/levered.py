"""Controls under a leverage function.

The contract's own controls, and its formula if it has one, run on the twin path of a flat leverage.
Martingales of the path itself then take up much of what the two paths differ by.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered, each_levered
from volkern.models.model import Model
from volkern.paths.payoffs.controls import Martingale
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.replication import Mix, Replication, Shape, Term

_POWERS = 1 / 16, 1 / 8
"""The u of exp(u x + u (1 - u) I / 2), for I the variance's integral. They span the first powers of
the noise x + I / 2, and their tails are thin."""
_HALVINGS = 3  # those past them leave a third of the bias at most


def twin(scenario: Scenario) -> Scenario:
    """The scenario whose formulas give the means of its controls."""
    expiry = scenario.contract.expiry
    model = each_levered(scenario.model, lambda own, _: own.flat(own.level(expiry)))
    return scenario._replace(model=model)


def levels(scenario: Scenario) -> tuple[float, ...]:
    """The flat leverage of each asset's twin, or none where no asset has a leverage function."""
    model, _, contract, _ = scenario
    assets = model.marginals if model.drivers.leverage else ()
    return tuple(own.level(contract.expiry) if isinstance(own, Levered) else 1.0 for own in assets)


def step_order(model: Model, times: tuple[float, ...], counts: tuple[int, ...]) -> float:
    """The lowest order at which the slices let the bias fall, from this grid on.

    A step reads a slice over its own deviation, and misses what bends within that. So the order is
    1 for kinks, and 1/2 for a cliff until the steps resolve it."""
    periods = list(zip(itertools.pairwise((0.0, *times)), counts, strict=True))
    assets = [own for own in model.marginals if isinstance(own, Levered)]
    bends = [
        sum(own.bend(*period, count * 2**halvings) for period, count in periods for own in assets)
        for halvings in range(_HALVINGS + 1)
    ]
    return min([1.0, *(math.log2(a / b) for a, b in itertools.pairwise(bends) if a and b)])


def spans_no_knot(scenarios: Sequence[Scenario]) -> bool:
    """Whether the scenarios only move one spot along slices that stay put, and are straight there
    until paths have spread further. Any other bump may carry the spot or a level across a cliff,
    and its check then vanish by luck."""
    models = [own.model for own in scenarios if isinstance(own.model, Levered) and not own.elapsed]
    todays = [model.leverage.today for model in models]
    if len(models) < len(scenarios) or (low := min(todays)) == (high := max(todays)):
        return False
    slices = models[0].leverage.slices
    return not any(
        low < knot < high
        for start, held in zip((0.0, *slices.changes), slices.slices, strict=True)
        if models[0].deviation(max(start, 0)) < high - low
        for knot in held.knots
    )


def _formula(scenario: Scenario) -> list[Replication]:
    """The contract itself, where it has a formula that paths can follow."""
    _, market, contract, _ = scenario
    if market.pays_cash:  # a spot that pays none, and has the same forward
        plain, expiry = market.without_dividends(), contract.expiry
        share = market.asset.net_forward(expiry) / plain.asset.forward(expiry)
        market = plain.with_spots((share * market.asset.spot,))
    if not contract.has_formula(market):
        return []
    whole = contract.replicate(market)
    return [] if any(term.shape is Shape.SQUARE for term in whole.terms) else [whole]


def _sum(numeraires: list[Mix]) -> Martingale:
    return Martingale(terms=tuple(Term(1.0, Shape.MEAN, numeraire=mix) for mix in numeraires))


def _martingales(contract: Contract) -> list[Replication]:
    """The spot and its noise on a few dates, and over many, its mean and its sum of returns."""
    times, ends = contract.times, [end for start, end in contract.periods() if not start]
    listed = [_sum([((end, 1.0),)]) for end in ends]
    if len(times) > len(ends):
        changes = itertools.pairwise((0.0, *times))
        listed.append(_sum([((time, 1.0),) for time in times]))
        listed.append(_sum([((start, -1.0), (end, 1.0)) for start, end in changes]))
    for end, u in itertools.product(ends, _POWERS):
        noise = Term(1.0, Shape.MEAN, numeraire=((end, u),), damping=((end, u * (u - 1) / 2),))
        listed.append(Martingale(terms=(noise,)))
    return [*listed]


def controls(scenario: Scenario) -> list[Replication]:
    _, market, contract, _ = scenario
    if not contract.times:
        return []
    assets = range(len(market.assets))
    martingales = [replace(own, asset=i) for i in assets for own in _martingales(contract)]
    return [
        *(_formula(scenario) if len(assets) == 1 else ()),
        *contract.controls(market),
        *martingales,
    ]
