"""A program as an induction meets it: the turns that each date takes, last to first."""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.grids.sweeps import Floor, Turn, compared
from volkern.payoff import numeraire, traits
from volkern.payoff.cases import SPOT
from volkern.payoff.expressions import ZERO, Expr, evaluate, substitute, term
from volkern.payoff.layers import WATCHED, Outcome, layer, layers_of
from volkern.payoff.program import Program, Rule

_NO_FLOOR = -1e100  # finite, so that differences of it are numbers
_BESIDE = 1e-12  # of a level


class Renewal(NamedTuple):
    """How a running extreme is kept: see payoff/numeraire.py."""

    event: int
    side: int
    reference: float
    first_extreme: float


class Backward:
    """A program that has a grid, at today's spot."""

    def __init__(self, program: Program, spot: float) -> None:
        self.renewal = None
        if program.numeraire and (reference := numeraire.reference(program, spot)):
            first = numeraire.first_extreme(program, spot)
            self.renewal = Renewal(
                numeraire.watch(program), program.numeraire.side, reference, first
            )
        self.program = program = numeraire.without_extreme(program, spot)
        self.layers = layers_of(program)
        never_pays = all(event.rule.pays == ZERO for event in program.events)
        self.floor = Floor(never_pays, program.has_choices and traits.convex(program))
        self.floor = Floor(False, False) if program.free_choices else self.floor
        self.after_dividend = frozenset(self._choices_that_wait())
        """The choices that are sure to be worth more just after a dividend than just before, or
        that are open only then."""

    def _choices_that_wait(self) -> Iterator[Expr]:
        events = self.program.events
        if self.program.free_choices:
            yield from (a for row in self.layers.outcomes for case in row for a in case.choices)
        elif all(event.rule == Rule(choices=event.rule.choices) for event in events):
            for event, [outcome] in zip(events, self.layers.outcomes, strict=True):
                terms = self.program.terms_of(event)
                yield from (a for a in outcome.choices if not traits.shape(a, terms).rising)

    @functools.cached_property
    def kind(self) -> Hashable:
        """Programs of one kind differ only in the values of their terms."""
        program = self.program
        events = tuple((e.times, e.paid, e.since, e.chooser, tuple(e.each)) for e in program.events)
        # Code is written for an order of the levels, which two trades need not share.
        alone = self if len(compared(tuple(turn for turn, _ in self.turns()))) > 1 else None
        return events, self.layers, self.floor, self.after_dividend, self.renewal, alone

    def turns(self) -> Iterator[tuple[Turn, int]]:
        """A date's turns after any dividend. Each comes with the place of an event, and is taken on
        the dates that it shares with that one."""
        events = self.program.events
        ever_open = [i for i, e in enumerate(events) if e.times is None and e.rule.choices]
        for place in reversed(range(len(events))):
            yield self._turn(place, self.layers.outcomes[place]), place
            for other in ever_open if events[place].times is not None else ():
                if other != place - 1:  # whose own turn comes next
                    yield self._turn(other, self._only_choices(other)), place

    def turns_before_dividend(self) -> Iterator[Turn]:
        for place, event in reversed(list(enumerate(self.program.events))):
            whole = event.times is None
            outcomes = self.layers.outcomes[place] if whole else self._only_choices(place)
            yield self._turn(place, tuple(map(self._before_dividend, outcomes)))

    def _turn(self, place: int, outcomes: tuple[Outcome, ...]) -> Turn:
        event = self.program.events[place]
        return Turn(place, outcomes, tuple(event.each), event.chooser)

    def _only_choices(self, place: int) -> tuple[Outcome, ...]:
        outcomes = enumerate(self.layers.outcomes[place])
        return tuple(Outcome(ZERO, layer(i), outcome.choices) for i, outcome in outcomes)

    def _before_dividend(self, outcome: Outcome) -> Outcome:
        choices = (amount for amount in outcome.choices if amount not in self.after_dividend)
        return outcome._replace(choices=tuple(choices))

    def has_choice_at(self, time: float) -> bool:
        return any(event.rule.choices and event.open_at(time) for event in self.program.events)

    def least(self, time: float, spots: Floats, discount: Callable[[float], Any]) -> Floats:
        """What a program with choices is sure to be worth just before a date's events."""
        held = [np.full(np.shape(spots), self._least_held)] * self.layers.size
        return self._passed(time, spots, held, discount, np.maximum)[0]

    def jump_at_expiry(self, level: float) -> float:
        """The most by which what expiry pays differs between the two sides of a level."""
        spots, after = level * np.array([1 - _BESIDE, 1 + _BESIDE]), np.zeros((self.layers.size, 2))
        layers = self._passed(self.program.expiry, spots, list(after), lambda _: 1.0, np.maximum)
        return float(np.ptp(layers, axis=1).max())

    def today(self, spots: Floats, held: Floats, discount: Callable[[float], Any]) -> Floats:
        """The value before today's events, from the layers after them. Axes are [layer, ...,
        scenario, state]. The first scenario makes each choice for all, so that their differences
        are derivatives. `discount` gives the factor for a later payment."""

        def choose(kept: Floats, offer: Floats) -> Floats:
            first = offer[..., :1, :]
            return np.where((first > self._least_held) & (first >= kept[..., :1, :]), offer, kept)

        layers = self._passed(0.0, spots, list(held), discount, choose)
        units = (self.program.start[count] * layers[place] for count, place in self.layers.units)
        return sum(units, layers[0])

    @property
    def _least_held(self) -> float:
        return 0.0 if self.floor.zero else _NO_FLOOR

    def _passed(
        self,
        time: float,
        spots: Floats,
        layers: Sequence[Floats],
        discount: Callable[[float], Any],
        choose: Callable[[Floats, Floats], Floats],
    ) -> Sequence[Floats]:
        """The layers before a date's events, in that date's money, with no smoothing."""
        zeros = np.zeros(np.broadcast_shapes(np.shape(spots), np.shape(layers[0])))
        for turn, beside in self.turns():
            event = self.program.events[turn.event]
            if not (event.open_at(time) and self.program.events[beside].open_at(time)):
                continue
            date = (event.times or (time,)).index(time)
            terms = {**self.program.terms, **{name: v[date] for name, v in event.each.items()}}
            terms |= {SPOT: spots, **{layer(i): values for i, values in enumerate(layers)}}
            factor, layers = 1.0 if event.paid is None else discount(event.paid_at(time)), []
            for outcome in turn.outcomes:
                constants = _in_terms(outcome, self.layers.size)
                pays, kept, *offers = (zeros + evaluate(part, terms) for part in constants)
                if offers:
                    side, best = turn.chooser, factor * functools.reduce(np.maximum, offers)
                    kept = side * choose(side * kept, side * best)
                layers.append(factor * pays + kept)
        return layers


@functools.lru_cache(maxsize=256)
def _in_terms(outcome: Outcome, layers: int) -> tuple[Expr, ...]:
    """Its expressions as constants. Over no time at all, the extremes are the spot."""
    names = dict.fromkeys(WATCHED, term(SPOT)) | {layer(i): term(layer(i)) for i in range(layers)}
    return tuple(substitute(expression, names) for expression in outcome.flat())
