"""Picks the next sizes of any method: those that meet the tolerances for the least work."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.terms import Growth, Size, Term

_AIM = 0.8  # of the room, since a round that just misses costs a whole one more
_CLOSE_AIM = 0.92  # where a round adds to the work that is done, so that a miss costs little
_LEAST_GAIN = 1.25  # a round must shrink some error that is too large by this factor
_LEAST_RETURN = 0.05  # the least power of the work with which errors must fall for a step to pay


class Need(NamedTuple):
    """A valuation that misses a tolerance."""

    terms: Sequence[Term]
    allowed: Floats
    """The error that each output may have."""


class _Forecast:
    """What the outputs' errors would be at other sizes, as multiples of their room."""

    def __init__(self, needs: Sequence[Need], names: Sequence[str], aim: float) -> None:
        self._aim = aim
        by_orders: dict[tuple[float, ...], Floats] = {}
        outputs, start = sum(len(need.allowed) for need in needs), 0
        for terms, allowed in needs:
            span = slice(start, start := start + len(allowed))
            for errors, orders in terms:
                key = tuple(orders.get(name, 0.0) for name in names)
                by_orders.setdefault(key, np.zeros(outputs))[span] += errors
        lasting = by_orders.pop((0.0,) * len(names), np.zeros(outputs))
        # Where lasting errors leave no room, the others are only made small beside them.
        room = np.concatenate([need.allowed for need in needs]) - lasting
        room = np.where(room > 0, np.maximum(room, lasting / 8), lasting / 2)
        self._orders = np.array(list(by_orders)).reshape(-1, len(names))
        self._shares = np.array(list(by_orders.values())).reshape(-1, outputs) / (room + 1e-300)
        self._shares = self._shares[:, self._shares.sum(axis=0) > 1]  # NaN is left out too

    def excess(self, factors: Floats) -> Floats:
        """The log of each failing output's error over its aim, and 0 where it meets that."""
        errors = np.exp(-self._orders @ np.log(factors)) @ self._shares
        return np.asarray(np.log(np.clip(errors / self._aim, 1, 1e300)))


def next_growth(
    needs: Sequence[Need],
    sizes: Mapping[str, Size],
    work: Callable[[Growth], float],
    budget: float,
    *,
    adding: bool = False,
) -> Growth | None:
    """How the sizes should grow, or None if no round within the budget would help.

    `work` gives the work of a round after some growth. Sizes grow a step at a time, each time the
    one that removes the most error for its work. With `adding`, a round keeps the work of earlier
    ones, so it may aim closer, and be a short one on the way. It looks beyond that round only for
    a restart, which would waste it."""
    if not sizes:
        return None
    aim, least_gain = _CLOSE_AIM if adding else _AIM, _LEAST_GAIN
    names, forecast = list(sizes), _Forecast(needs, list(sizes), aim)
    steps = 1 + np.diag([size.step - 1 for size in sizes.values()])

    def growth(factors: Floats) -> Growth:
        return {name: f for name, f in zip(names, factors.tolist(), strict=True) if f > 1}

    factors, spent = np.ones(len(names)), work({})
    # A plan that keeps its work starts from none. Its cheapest step is weighed as a doubling.
    sunk = 0.0 if spent else min(work(growth(grown)) for grown in steps)
    first = excess = forecast.excess(factors)
    mosts = 1.001 * np.array([size.most for size in sizes.values()])
    restarts = np.array([size.restarts for size in sizes.values()])
    trusted = None
    while excess.any():
        offers = []
        for place, grown in enumerate(factors * steps):
            if restarts[place] and grown[place] > mosts[place]:
                continue
            gain = float((excess - forecast.excess(grown)).max())
            if gain > 0 and (cost := work(growth(grown))) <= budget:
                extra = math.log(max((sunk + cost) / (sunk + spent or 1), 1.001))
                offers.append((gain / extra, place, grown, cost))
        if not offers:
            break
        worth, place, grown, cost = max(offers, key=lambda offer: offer[0])
        finishes = not forecast.excess(grown).any()
        if worth < _LEAST_RETURN and not finishes:
            break
        if grown[place] > mosts[place] and not trusted:
            least_gain, trusted = 1.0 if adding else least_gain, (factors, excess)
            if not restarts.any():
                break
        factors, spent, excess = grown, cost, forecast.excess(grown)
    if trusted and not (factors[restarts] > 1).any():
        factors, excess = trusted
    meets = (excess < first) & (excess <= -math.log(aim))
    helps = meets | (first - excess > math.log(least_gain))
    return growth(factors) if helps.any() else None
