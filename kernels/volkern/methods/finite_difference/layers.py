"""A stack's walls and offers, on its points."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from volkern.devices import native
from volkern.grids.walls import Wall, between_dates
from volkern.methods.finite_difference.axes import LEVELS
from volkern.methods.finite_difference.induction import Bounded
from volkern.methods.finite_difference.spots import Spots
from volkern.methods.stacks import Stack
from volkern.payoff.cases import SPOT
from volkern.payoff.expressions import evaluate

_FAR = {
    "at_once": 0.0,
    "later": 0.0,
    "kind": native.constant("kFar"),
    "points": (0,) * LEVELS,
    "source": -1,
}
_WALL, _RENEWS = native.constant("kWall"), native.constant("kRenews")
_NO_OFFER = -1e300


def bounded(stack: Stack, spots: Spots, *, exercised: bool) -> Iterator[Bounded]:
    """A stack's layers. `exercised` says whether a choice can be worth taking between dates."""
    program, market = stack.backward.program, stack.setting.market
    for between in between_dates(program) or ():
        offers = None
        if between.offer is not None and exercised:
            terms = {**program.terms, SPOT: market.asset.spot * np.exp(spots.axis.nodes)}
            offers = evaluate(between.offer, terms) + 0 * spots.axis.nodes
            offers[(offers <= 0) & stack.backward.floor.zero] = _NO_OFFER
        low, high = (_bound(between.walls.get(side), stack, spots) for side in (-1, 1))
        yield Bounded(between.layer, low, high, offers)


def _bound(wall: Wall | None, stack: Stack, spots: Spots) -> dict[str, Any]:
    """The kernels' struct Bound."""
    if not wall:
        return _FAR
    program, market = stack.backward.program, stack.setting.market
    point = spots.walls.get(wall.level)
    if point is None:
        return _FAR
    if wall.pays is None:
        return _FAR | {"kind": _RENEWS, "points": point}
    amount, event = float(evaluate(wall.pays, program.terms)), program.events[wall.event]
    later = amount * market.discount(event.paid_at(0.0))
    amounts = {"at_once": amount} if event.paid is None else {"later": later}
    source = -1 if wall.source is None else wall.source
    return _FAR | amounts | {"kind": _WALL, "points": point, "source": source}
