"""Weighs the parts of a request while they are prepared, so that far too much is refused early."""

import math
import random
from collections.abc import Callable

from volkern.api.respond import Pricing
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost

_FLUKES = 3  # of a sample's heaviest parts, which may be all that there are of their kind
_MARGIN = 2  # by which the rest may be lighter than a sample of them


class TooMuchWork(Exception):
    """A request is past the limit on work that its caller set."""

    def __init__(self, cost: Cost) -> None:
        super().__init__(cost)
        self.cost = cost
        """The least that the request costs, as far as it was weighed."""


def refuse_above(most_work: float, cost: Callable[[], Cost]) -> None:
    if most_work < math.inf and (weighed := cost()).work > most_work:
        raise TooMuchWork(weighed)


def prepared(
    count: int, prepare: Callable[[int], Pricing | None], most_work: float
) -> list[Pricing | None]:
    """The pricings at `count` places, with None where there is nothing to price.

    Under a limit they are prepared in a random order, so that those that are done are a sample of
    the rest. TooMuchWork is raised as soon as that shows the whole to be past the limit."""
    if most_work == math.inf:
        return [prepare(place) for place in range(count)]
    pricings: list[Pricing | None] = [None] * count
    work, heaviest = 0.0, [0.0] * _FLUKES
    for done, place in enumerate(random.Random(0).sample(range(count), count), 1):
        if pricing := prepare(place):
            pricings[place], cost = pricing, total_cost(pricing.problems)
            work, heaviest = work + cost.work, sorted([*heaviest, cost.work])[1:]
            least = work + (count - done) * (work - sum(heaviest)) / done / _MARGIN
            if least > most_work:
                raise TooMuchWork(cost._replace(work=least))
    return pricings
