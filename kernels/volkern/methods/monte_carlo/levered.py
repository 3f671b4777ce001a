"""Controls under a leverage function.

The contract's own controls, and its formula if it has one, run on the twin path of a flat leverage.
Martingales of the path itself then take up much of what the two paths differ by.
"""

import itertools
from dataclasses import replace

from volkern.methods.valuation import Scenario
from volkern.models.levered import Levered, each_levered
from volkern.paths.payoffs.controls import Martingale
from volkern.payoff.contracts.contract import Contract
from volkern.payoff.replication import Mix, Replication, Shape, Term

_POWERS = 1 / 16, 1 / 8
"""The u of exp(u x + u (1 - u) I / 2), for I the variance's integral. They span the first powers of
the noise x + I / 2, and their tails are thin."""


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
