"""A program and a model as a Markov chain, in expressions: its state, its moves and its rewards.

The program's variables are part of the state. An option's choices are one reward on each date, and
any other program's dates are turns. The expressions hold no numbers of a trade or a date, only
the terms of regression/symbols.py.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from volkern.models.model import Drivers
from volkern.paths.payoffs.plain import WORTHLESS, forward
from volkern.paths.payoffs.reading import read
from volkern.paths.tile import Plane
from volkern.payoff import traits
from volkern.payoff.cases import crossing
from volkern.payoff.code import Block
from volkern.payoff.expressions import (
    ONE,
    SIDES,
    ZERO,
    Expr,
    Op,
    exp,
    extreme,
    integrated_variance,
    log,
    maximum,
    nodes,
    real,
    spot,
    substitute,
    term,
    total,
    variance,
)
from volkern.payoff.program import Program, Rule
from volkern.payoff.rights import Gain, gain_of
from volkern.regression.symbols import (
    END_ROW,
    KEPT,
    RUNNING,
    SINCE_HIT,
    SPIKE_KEPT,
    accrued,
    accrued_still,
    asset_terms,
    crept,
    delay,
    factor_terms,
    over_period,
)
from volkern.regression.turns import HOLDER, Turn

_SPLITTER = 2.0**29 + 1  # Veltkamp's: it leaves the leading 24 bits of a float64


class State(NamedTuple):
    """The state of one path. A stored state has these as its rows, in this order."""

    variances: tuple[Expr, ...]
    spots: tuple[Expr, ...]
    spikes: tuple[Expr, ...]
    """A commodity's one spike, or none."""
    variables: tuple[Expr, ...]
    """The values of the program's variables."""

    @property
    def rows(self) -> tuple[Expr, ...]:
        return (*self.variances, *self.spots, *self.spikes, *self.variables)


class Agenda(NamedTuple):
    """What happens on a date. Events are given by their places in the program."""

    events: tuple[int, ...]
    early: tuple[int, ...]
    """The events whose choices are also open just before the date's dividends and updates."""
    waiting: tuple[int, ...]
    """The events whose choices were open all through the period that ends on it."""
    dividends: tuple[int, ...]
    """The assets that pay one."""
    live: bool
    """Whether the variables mean anything yet: an average needs its first fixing."""
    first: bool
    last: bool


class Arrival(NamedTuple):
    """A date's dividends and events, as code."""

    state: State
    """The state after them."""
    turns: tuple[Turn, ...]
    earlier: tuple[Block, ...]
    last: Block

    def blocks(self, *then: tuple[Expr, Expr], first: Block = ()) -> list[Block]:
        """Its blocks. `first` reads the state before them and `then` the one after, and later
        blocks can read the turns."""
        opening, *others = *self.earlier, (*self.last, *then)
        return [(*first, *opening), *others]


def follows(program: Program, drivers: Drivers) -> bool:
    """Whether a chain can stand for a program. It knows a period's extremes only if the spots are
    martingales."""
    return not program.watched or drivers.martingale


def is_option(program: Program) -> bool:
    """Whether only the holder's choice ends a program, it pays only then or at expiry, and nothing
    jumps at a level. Each date then has one reward, and holding on is worth at least 0."""
    return not (program.free_choices or program.watched or traits.jumps(program)) and all(
        event.rule.stops == ZERO and (event.rule.pays == ZERO or event.times == (program.expiry,))
        for event in program.events
    )


def _touch(test: Expr, side: int) -> tuple[int, Expr] | None:
    crossed = crossing(test, extreme(side))
    return crossed and (side, crossed[1])


def _leading(value: Expr) -> Expr:
    """The part of a value that a float32 holds exactly."""
    scaled = _SPLITTER * value
    return scaled - (scaled - value)


@dataclass(frozen=True)
class Chain:
    """All that the code of a regression depends on. Trades and scenarios of one kind share it."""

    rules: tuple[Rule, ...]
    """The rule of each of the program's events."""
    variables: tuple[Expr, ...]
    factors: int
    random_factors: tuple[int, ...]
    """The factors whose variance differs from path to path."""
    pays_cash: tuple[bool, ...]
    """Whether each asset has cash dividends."""
    spikes: int
    martingale: bool
    """Whether the spots grow at their carry. If not, the one spot reverts to its forward."""
    is_option: bool
    choosers: tuple[int, ...]
    """Whose each event's choices are."""
    free_choices: bool
    passing: tuple[int, ...]
    """The events that it may pass between its dates: see regression/passing.py."""

    @functools.cached_property
    def gain(self) -> Gain:
        return gain_of(next(rule for rule in self.rules if rule.choices))

    @functools.cached_property
    def extremes(self) -> tuple[Expr, ...]:
        """The highest and lowest spots that its rules read."""
        every = nodes(*(root for rule in self.rules for root in rule.expressions()))
        return tuple(node for node in every if node.op in SIDES)

    @functools.cached_property
    def knock_outs(self) -> dict[int, Expr]:
        """The levels that end it as soon as they are touched, above (1) and below (-1)."""
        tests = nodes(*(rule.stops for rule in self.rules))
        pairs = itertools.product(tests, (1, -1))
        return dict(filter(None, (_touch(test, side) for test, side in pairs)))

    # The state, and how it moves. A move ends just before the date's dividends and events.

    def state(self, row: Callable[[int], Expr]) -> State:
        """The state that has `row(i)` as its row i."""
        parts, first = [], 0
        for size in self.factors, len(self.pays_cash), self.spikes, len(self.variables):
            parts.append(tuple(map(row, range(first, first + size))))
            first += size
        return State(*parts)

    @functools.cached_property
    def today(self) -> State:
        """The state before today's events."""
        return self.state(lambda row: term(("chain", "today", row)))

    @functools.cached_property
    def _exact(self) -> tuple[int, ...]:
        """The places of the variables that must outlast a date to the last bit, since a condition
        may find them on a level. Each has two more stored rows, for what a float32 leaves out."""
        numbers = (i for i, variable in enumerate(self.variables) if variable.op is not Op.FLAG)
        return () if self.is_option else tuple(numbers)

    @property
    def stored_rows(self) -> int:
        return len(self.today.rows) + 2 * len(self._exact)

    def stored(self, state: State) -> list[Expr]:
        """The float32 rows that keep a state: its own, and then the rest of its exact variables."""
        variables, rests = list(state.variables), list[Expr]()
        for i in self._exact:
            variables[i] = _leading(state.variables[i])
            rest = state.variables[i] - variables[i]
            rests += [_leading(rest), rest - _leading(rest)]
        return [*state._replace(variables=tuple(variables)).rows, *rests]

    def loaded(self, row: Callable[[int], Expr]) -> State:
        """The state whose stored rows are `row(i)`."""
        state = self.state(row)
        variables = list(state.variables)
        for i, first in zip(self._exact, itertools.count(len(state.rows), 2)):
            variables[i] += row(first) + row(first + 1)
        return state._replace(variables=tuple(variables))

    def _grown(self, state: State, growths: Iterable[Expr]) -> tuple[Expr, ...]:
        """A state's spots after a period, in which chance multiplies them by `growths`."""
        spots = []
        for i, (price, growth) in enumerate(zip(state.spots, growths, strict=True)):
            if self.martingale:
                unshocked = asset_terms(i).carry * price
            else:
                x, spike = log(price) - log(asset_terms(i).last_forward), total(state.spikes)
                unshocked = forward(i) * exp(KEPT * x + (SPIKE_KEPT - KEPT) * spike)
            spots.append(maximum(unshocked * growth, WORTHLESS))
        return tuple(spots)

    def stepped(self, state: State) -> State:
        """A state moved by a tile of one period, which starts from its variances."""
        variances = tuple(read(Plane.VARIANCE, i, END_ROW) for i in range(self.factors))
        spikes = tuple(read(Plane.SPIKE, 0, END_ROW) + SPIKE_KEPT * y for y in state.spikes)
        spots = self._grown(
            state, (read(Plane.GROWTH, i, END_ROW) for i in range(len(state.spots)))
        )
        variables = self.under_way if self.passing else state.variables
        return State(variances, spots, spikes, self.accruing(variables, END_ROW))

    @functools.cached_property
    def under_way(self) -> tuple[Expr, ...]:
        """What holds the values of the variables between two dates."""
        return tuple(real(("chain", "under way", i)) for i in range(len(self.variables)))

    def accruing(self, values: Iterable[Expr], row: Expr) -> tuple[Expr, ...]:
        """The variables' values, with the variance that has accrued up to a row of the tile."""
        added = {accrued(i): read(Plane.INTEGRATED, i, row) for i in range(len(self.pays_cash))}
        pairs = zip(self.variables, values, strict=True)
        return tuple(value + added.get(variable, ZERO) for variable, value in pairs)

    @functools.cached_property
    def still(self) -> State:
        """The state of a path that stays at today's spots and variances, which go on accruing."""
        so_far = {accrued(i): accrued_still(i) for i in range(len(self.pays_cash))}
        values = map(so_far.get, self.variables, self.under_way)
        return self.today._replace(variables=tuple(values))

    def expected(self, state: State) -> State:
        """A state moved over one period with no shock. The variances go to their means, and so do
        spots that are martingales."""
        moments = map(factor_terms, range(self.factors))
        pairs = zip(moments, state.variances, strict=True)
        variances = tuple(terms.mean + terms.mean_slope * now for terms, now in pairs)
        spikes = tuple(SPIKE_KEPT * y for y in state.spikes)
        return State(
            variances, self._grown(state, [ONE] * len(state.spots)), spikes, state.variables
        )

    # What a date does to the state. Rewards are in that date's money.

    def seen(self, amount: Expr, state: State) -> Expr:
        """One of the program's amounts in a state. Over no time, an extreme is the spot."""
        values = dict(zip(self.variables, state.variables, strict=True))
        for i, price in enumerate(state.spots):
            values |= {spot(i): price, integrated_variance(i): values.get(accrued(i), ZERO)}
        values |= {variance(i): value for i, value in enumerate(state.variances)}
        return substitute(amount, values | {e: state.spots[e.label] for e in self.extremes})

    def offers(self, events: Iterable[int], state: State) -> list[Expr]:
        """What the choices of some events bring in a state."""
        return [self.seen(amount, state) for i in events for amount in self.rules[i].choices]

    def arrival(self, agenda: Agenda, moved: State, *, stepped: bool = True) -> Arrival:
        """What a date does to a state. Only one that a tile has `stepped` has extremes on its way.

        Each event of a program that is no option takes a block of its own, so that expressions do
        not grow from one to the next."""
        if self.is_option:
            state, reward = self.arrive(agenda, moved)
            kept, turn = Turn(chooser=HOLDER, offer=reward).kept(0)
            return Arrival(state, (turn,), (), kept)
        state, turns = self.state(lambda row: real(("chain", "row", row))), list[Turn]()
        homes = dict(zip(self.variables, state.variables, strict=True))

        def keeping(listed: Iterable[Turn]) -> Block:
            pairs = [turn.kept(place) for place, turn in enumerate(listed, len(turns))]
            turns.extend(turn for _, turn in pairs)
            return tuple(assignment for block, _ in pairs for assignment in block)

        def event(place: int, extremes: Mapping[Expr, Expr]) -> Block:
            def seen(amount: Expr) -> Expr:
                return self.seen(substitute(amount, extremes), state)

            rule, chooser = self.rules[place], self.choosers[place]
            pays = seen(rule.pays)
            if extremes and rule.stops != ZERO and self.knock_outs:
                pays = self._at_the_hit(agenda, state, pays, prompt=delay(place) not in nodes(pays))
            listed = [Turn(pays, paid_as=place)] if pays != ZERO else []
            listed += [Turn(ZERO, chooser, seen(offer), ZERO, place) for offer in rule.choices]
            updates = [(homes[variable], seen(value)) for variable, value in rule.updates]
            if rule.stops != ZERO:
                listed.append(Turn(stops=seen(rule.stops), paid_as=place))
                updates.append((homes[RUNNING], homes[RUNNING] & ~seen(rule.stops)))
            return *keeping(listed), *updates

        blocks = [tuple(zip(state.rows, moved.rows, strict=True))]
        on_the_way = {node: over_period(node) for node in self.extremes}
        for place in agenda.events if stepped and not agenda.first else ():
            if not on_the_way.keys().isdisjoint(nodes(*self.rules[place].expressions())):
                blocks.append(event(place, on_the_way))
        early = (Turn(chooser=HOLDER, offer=offer) for offer in self.offers(agenda.early, state))
        blocks.append(
            (*keeping(early), *zip(state.spots, dropped(agenda, state).spots, strict=True))
        )
        blocks += [event(place, {}) for place in agenda.events]
        return Arrival(state, tuple(turns), tuple(blocks), ())

    def _at_the_hit(self, agenda: Agenda, state: State, rebate: Expr, *, prompt: bool) -> Expr:
        """What a knock-out within a period brings at its end. An American's holder sees the spot
        creep up to the level, and exercises just short of it if that beats the rebate."""
        offers = (
            crept(side) * best_offer(self.offers(agenda.waiting, state._replace(spots=(level,))))
            for side, level in self.knock_outs.items()
        )
        return maximum(SINCE_HIT * rebate if prompt else rebate, SINCE_HIT * total(offers))

    def worth_weighing(self, offer: Expr) -> Expr:
        """Whether an offer can be the best. Unless choices are free, holding on to the end is never
        worse than one that brings nothing."""
        return ONE if self.free_choices else ~(offer <= 0)

    # The rest is for options alone.

    def arrive(self, agenda: Agenda, state: State) -> tuple[State, Expr]:
        """The state after a date's dividends and events, and what stopping on that date brings at
        the best of its moments."""
        offers, paid, state = self.offers(agenda.early, state), ZERO, dropped(agenda, state)
        for place in agenda.events:
            rule = self.rules[place]
            paid += self.seen(rule.pays, state)
            offers += self.offers([place], state)
            values = dict(zip(self.variables, state.variables, strict=True))
            values |= {variable: self.seen(value, state) for variable, value in rule.updates}
            state = state._replace(variables=tuple(values.values()))
        return state, paid + best_offer(offers)

    def reward_in(self, agenda: Agenda, state: State) -> Expr:
        """What stopping brings in a state that is given as it stands after the date's events."""
        return best_offer(self.offers(agenda.events, state))


def dropped(agenda: Agenda, state: State) -> State:
    """A state after a date's dividends."""
    spots = list(state.spots)
    for i in agenda.dividends:
        spots[i] = maximum(asset_terms(i).unpaid * spots[i] - asset_terms(i).cash, WORTHLESS)
    return state._replace(spots=tuple(spots))


def before_dividend(asset: int, growth: Expr) -> Expr:
    """The spot that is `growth` times its forward, just before the date's dividend."""
    return forward(asset) / asset_terms(asset).unpaid * growth


def best_offer(offers: list[Expr]) -> Expr:
    """The most that some offers bring, and 0 if none is worth taking."""
    return functools.reduce(maximum, offers, ZERO)
