"""What one event of a script does to any state, as expressions in the state before it."""

from collections.abc import Callable
from typing import NamedTuple

from volkern.payoff.expressions import Expr
from volkern.payoff.script.syntax import Place


class Fault(NamedTuple):
    """Where an operation is reached and undefined."""

    condition: Expr
    operands: tuple[Expr, ...]
    place: Place


class Choice(NamedTuple):
    side: int
    """1 for the holder's, and -1 for the issuer's."""
    is_open: Expr
    amount: Expr
    place: Place


class Segment(NamedTuple):
    """The statements up to a choice, or up to the event's end."""

    pays: Expr
    stops: Expr
    choice: Choice | None


class Effect(NamedTuple):
    segments: tuple[Segment, ...]
    updates: dict[Expr, Expr]
    faults: tuple[Fault, ...]
    read: dict[str, Place]
    """Where each name is first read."""
    unread: dict[str, Place]
    """The names that last for one date, and are assigned but never read."""
    steps: int

    def amounts(self) -> list[Expr]:
        """What it pays and offers."""
        offered = (segment.choice.amount for segment in self.segments if segment.choice)
        return [*(segment.pays for segment in self.segments), *offered]

    def expressions(self) -> list[Expr]:
        listed = [*self.amounts(), *self.updates.values(), *(f.condition for f in self.faults)]
        for _, stops, choice in self.segments:
            listed += [stops, choice.is_open] if choice else [stops]
        return listed

    def mapped(self, new: Callable[[Expr], Expr]) -> "Effect":
        """The effect with each of its `expressions` replaced."""

        def segment(pays: Expr, stops: Expr, choice: Choice | None) -> Segment:
            if choice:
                choice = choice._replace(is_open=new(choice.is_open), amount=new(choice.amount))
            return Segment(new(pays), new(stops), choice)

        return self._replace(
            segments=tuple(segment(*parts) for parts in self.segments),
            updates={variable: new(value) for variable, value in self.updates.items()},
            faults=tuple(fault._replace(condition=new(fault.condition)) for fault in self.faults),
        )
