"""What a regression sees of an option's state: its coordinates, and its outlook, which is what
expiry would bring if the spots stood still. regression/signals.py serves other programs."""

import functools
from typing import NamedTuple

from volkern.payoff.cases import slope
from volkern.payoff.expressions import (
    VARIABLES,
    ZERO,
    Expr,
    Op,
    log,
    nodes,
    sqrt,
    substitute,
    term,
)
from volkern.payoff.rights import factored
from volkern.regression.chain import Agenda, Chain, State, best_offer


class LinearUpdate(NamedTuple):
    """The one event that changes a variable: to `rate` times itself, plus `share` times `added`."""

    event: int
    rate: Expr
    share: Expr
    added: Expr
    total_rate: Expr
    total_share: Expr
    """Terms that stand for `rate` and `share` in all the updates after a date, taken as one."""


def coordinates(
    chain: Chain, agenda: Agenda, state: State, *, variances: bool = True
) -> list[Expr]:
    """The log spots, the volatilities if wanted, any spike, and the variables. One that holds a
    price is seen as its log ratio to the first spot, and one that is not live as zero."""
    rows = [*map(log, state.spots), *map(sqrt, state.variances if variances else ())]
    rows += state.spikes
    for variable, value in zip(chain.variables, state.variables, strict=True):
        price = chain.gain.price(variable)
        seen = value if price is None else log(chain.seen(price, state)) - rows[0]
        rows.append(seen if agenda.live else ZERO)
    return rows


@functools.lru_cache(maxsize=256)
def linear_updates(chain: Chain) -> dict[Expr, LinearUpdate]:
    """The variables whose updates to come have a closed form, while the spots stand still."""
    updates = [(i, *pair) for i, rule in enumerate(chain.rules) for pair in rule.updates]
    changed, linear = [variable for _, variable, _ in updates], {}
    for event, variable, value in updates:
        rate, (share, added) = (
            slope(value, variable),
            factored(substitute(value, {variable: 0})),
        )
        alone = changed.count(variable) == 1 and all(n.op not in VARIABLES for n in nodes(added))
        if alone and rate is not None and rate.constant:
            totals = (term(("chain", name, variable)) for name in ("total rate", "total share"))
            linear[variable] = LinearUpdate(event, rate, share, added, *totals)
    return linear


def _at_expiry(chain: Chain, state: State) -> State:
    """The state at expiry if the spots stood still. A variable with no closed form does too."""
    values = dict(zip(chain.variables, state.variables, strict=True))
    for variable, update in linear_updates(chain).items():
        added = update.total_share * chain.seen(update.added, state)
        values[variable] = update.total_rate * values[variable] + added
    return state._replace(variables=tuple(values.values()))


def crease(chain: Chain, state: State) -> Expr | None:
    """An amount at whose zero the reward has a kink that the outlook does not show: the gain of
    an underlying that variables hold, or the lead in a best or a worst of several prices."""
    underlying = chain.gain.underlying
    if chain.variables:
        return chain.seen(underlying - chain.gain.strike, state)
    if underlying.op in (Op.MAX, Op.MIN):
        return chain.seen(log(underlying.args[0] / underlying.args[1]), state)
    return None


def underlying_at_expiry(chain: Chain, state: State) -> Expr:
    """What the underlying would be at expiry if the spots stood still."""
    return chain.seen(chain.gain.underlying, _at_expiry(chain, state))


def payoff_at_expiry(chain: Chain, state: State) -> Expr:
    """What the best choice would bring at expiry if the spots stood still."""
    return best_offer(chain.offers(range(len(chain.rules)), _at_expiry(chain, state)))
