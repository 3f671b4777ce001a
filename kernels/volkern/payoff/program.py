"""A payoff as a branch-free state machine: variables, and what each date does to them.

Its rules hold no numbers of a particular trade, only named terms. So trades and bumped scenarios
of one kind share the work of every pass, which is cached by rule.
"""

import bisect
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from volkern.payoff.expressions import OBSERVED, SIDES, VARIANCES, ZERO, Expr, Op, nodes

Terms = Mapping[Any, Any]
State = Mapping[Expr, float]
"""The values of a program's variables."""


class Rule(NamedTuple):
    """What happens on a date, in the order of these fields. All read the variables as they were."""

    pays: Expr = ZERO
    choices: tuple[Expr, ...] = ()
    """The holder may take one of these amounts, and end the trade. A choice is also open just
    before a dividend on its date, and if it is open at any moment, just before every event."""
    stops: Expr = ZERO
    """Whether the trade ends."""
    updates: tuple[tuple[Expr, Expr], ...] = ()
    """Variables, each with its next value."""

    def expressions(self) -> tuple[Expr, ...]:
        return self.pays, *self.choices, self.stops, *(value for _, value in self.updates)


@dataclass(frozen=True)
class Event:
    times: tuple[float, ...] | None
    """Its dates, which may start with today. None stands for every moment up to expiry."""
    rule: Rule
    each: Terms = field(default_factory=dict)
    """Terms with one value for each of its dates."""
    paid: float | tuple[float, ...] | None = None
    """When its payments are made, if not on their dates: one time for all, or one for each."""
    since: float = 0.0
    """The first moment of an event at every moment."""
    chooser: int = 1
    """1 if its choices are the holder's, and -1 if they are the issuer's: see `free_choices`."""

    def paid_at(self, time: float) -> float:
        """When the payment of one of its dates is made."""
        if isinstance(self.paid, tuple):
            return self.paid[min(bisect.bisect_left(self.times or (), time), len(self.paid) - 1)]
        return time if self.paid is None else self.paid

    def open_at(self, time: float) -> bool:
        """Whether it happens at a time that is no later than expiry."""
        if self.times is None:
            return time >= self.since
        place = bisect.bisect_left(self.times, time)
        return self.times[place : place + 1] == (time,)


class Numeraire(NamedTuple):
    """A promise that lets a grid do without a running extreme: doubling both it and the spot
    doubles the value, apart from some cash at expiry."""

    extreme: Expr
    """A variable. One event, which does nothing else, keeps the highest or lowest spot in it."""
    side: int
    """1 for the highest, and -1 for the lowest."""
    cash: float


@dataclass(frozen=True)
class Program:
    """Events run in order of time, and at one time in the order listed, after any dividend."""

    expiry: float
    events: tuple[Event, ...]
    terms: Terms = field(default_factory=dict)
    start: Mapping[Expr, float] = field(default_factory=dict)
    """Its variables, and their values before today's events."""
    numeraire: Numeraire | None = None
    paths_only: bool = False
    """Whether it must run on paths just as it is written. No pass then looks for its form, its
    truth values are all 0 or 1, and it may pay NaN."""
    free_choices: bool = False
    """Whether its choices are other than an option's: either side's, under conditions, among
    payments, and only after any dividend. A regression cannot take those."""

    @functools.cached_property
    def times(self) -> tuple[float, ...]:
        """Its dates after today."""
        times = {self.expiry}.union(*(event.times or () for event in self.events))
        return tuple(sorted(times - {0.0}))

    @property
    def continuous(self) -> bool:
        """Whether something can happen at any moment."""
        return any(event.times is None for event in self.events)

    @property
    def has_choices(self) -> bool:
        return any(event.rule.choices for event in self.events)

    @property
    def finite_state(self) -> bool:
        """Whether its variables are only flags and counts, so that a grid can hold them."""
        return all(variable.op is not Op.REAL for variable in self.start)

    @functools.cached_property
    def reads_variance(self) -> bool:
        return any(node.op in VARIANCES for node in self.nodes())

    @functools.cached_property
    def watched(self) -> tuple[int, ...]:
        """The assets whose extremes it reads."""
        return tuple(sorted({node.label for node in self.nodes() if node.op in SIDES}))

    @functools.cached_property
    def assets(self) -> int:
        """How many assets it needs."""
        return 1 + max((node.label for node in self.nodes() if node.op in OBSERVED), default=0)

    def nodes(self) -> Iterator[Expr]:
        return nodes(*(root for event in self.events for root in event.rule.expressions()))

    def terms_of(self, event: Event) -> Terms:
        return {**self.terms, **event.each}
