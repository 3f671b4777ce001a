"""What one date asks of the parties, in order: payments, choices and stops."""

from collections.abc import Sequence
from typing import NamedTuple

from volkern.payoff.code import Block
from volkern.payoff.expressions import ZERO, Expr, maximum, minimum, number, real, select

HOLDER, ISSUER = 1, -1
BEST = {HOLDER: maximum, ISSUER: minimum}
"""The better of two values, for each party."""


class Turn(NamedTuple):
    """A payment, then any choice, and then whether the trade ends, in the date's money."""

    pays: Expr = ZERO
    chooser: int = 0
    """HOLDER, ISSUER, or 0 where there is no choice."""
    offer: Expr = ZERO
    stops: Expr = ZERO
    paid_as: int = -1
    """The place of the event whose time of payment it has, or -1 for the date itself."""

    def kept(self, place: int) -> tuple[Block, "Turn"]:
        """Assignments that keep its amounts for later blocks, and the turn that reads them."""
        amounts = {name: getattr(self, name) for name in ("pays", "offer", "stops")}
        homes = {n: real(("turn", place, n)) for n, x in amounts.items() if not x.constant}
        turn = self._replace(**homes)  # type: ignore[arg-type]
        return tuple((home, amounts[name]) for name, home in homes.items()), turn


def _backward(turns: Sequence[Turn], hold: Expr) -> tuple[Expr, list[Expr]]:
    worth, forgone = hold, list[Expr]()
    for turn in reversed(turns):
        worth = select(turn.stops, 0, worth)
        forgone.insert(0, worth)
        worth = turn.pays + (BEST[turn.chooser](turn.offer, worth) if turn.chooser else worth)
    return worth, forgone


def worth(turns: Sequence[Turn], hold: Expr) -> Expr:
    """The value before a date's turns, where holding on after them is worth `hold`."""
    return _backward(turns, hold)[0]


def gains(turns: Sequence[Turn], hold: Expr) -> list[Expr]:
    """What each turn's chooser gains by taking the offer. It is 0 where there is no choice."""
    pairs = zip(turns, _backward(turns, hold)[1], strict=True)
    return [turn.chooser * (turn.offer - forgone) for turn, forgone in pairs]


def end(turns: Sequence[Turn], hold: float) -> int | None:
    """The place of the turn that ends the trade, if any does. Their amounts are numbers."""
    for place, (turn, gain) in enumerate(zip(turns, gains(turns, number(hold)), strict=True)):
        if turn.stops.label or (turn.chooser and gain.label > 0):
            return place
    return None


def cash(turns: Sequence[Turn], last: int | None) -> float:
    """What such turns bring if the trade ends at place `last`, or goes on after them."""
    paid = sum(turn.pays.label for turn in turns[: None if last is None else last + 1])
    return float(paid + (0 if last is None else turns[last].offer.label))
