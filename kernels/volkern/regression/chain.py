"""A program and a model as a Markov chain, in expressions: its state, its moves and its rewards.

The program's variables are part of the state. An option's choices are one reward on each date, and
any other program's dates are turns. The expressions hold no numbers of a trade or a date, only
terms, to which regression/timetable.py gives values.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from volkern.models.model import Drivers
from volkern.paths.payoffs.plain import WORTHLESS, forward
from volkern.paths.payoffs.reading import read
from volkern.paths.tile import Plane
from volkern.payoff import traits
from volkern.payoff.cases import slope
from volkern.payoff.code import Block
from volkern.payoff.expressions import (
    ONE,
    SIDES,
    VARIABLES,
    ZERO,
    Expr,
    Op,
    exp,
    flag,
    integrated_variance,
    log,
    maximum,
    nodes,
    real,
    spot,
    sqrt,
    substitute,
    term,
    total,
    variance,
)
from volkern.payoff.program import Program, Rule
from volkern.payoff.rights import Gain, factored, gain_of
from volkern.regression.turns import HOLDER, Turn

DATE = term(("chain", "date"))
"""The number of a call's own date."""
INTEREST = term(("chain", "interest"))
"""What 1 grows to over the period that ends on it."""
CORNER_INTEREST = term(("chain", "corner interest"))
"""The same from the period's corner: see `Chain.upper_bound_payoff`."""
KEPT, SPIKE_KEPT = term(("chain", "kept")), term(("chain", "spike kept"))
"""The shares of a commodity's x and of its spike that outlast that period."""
END_ROW = term(("chain", "end row"))
"""The row at which a tile of one period ends."""
REACHES = term(("chain", "next reach")), term(("chain", "last reach"))
"""About how far the log spots part from one another by the next date, and by the last."""
RUNNING = flag(("chain", "running"))
"""A variable of a program that can stop by itself: whether it has not."""
_SPLITTER = 2.0**29 + 1  # Veltkamp's: it leaves the leading 24 bits of a float64


class AssetTerms(NamedTuple):
    """The terms of one asset on a date."""

    last_forward: Expr
    """The forward on the date before."""
    carry: Expr
    """What the rate less the yield multiply the spot by over the period."""
    corner_carry: Expr
    """The same from the period's corner: see `Chain.upper_bound_payoff`."""
    unpaid: Expr
    cash: Expr
    """A dividend leaves the spot times `unpaid`, less `cash`."""
    period: Expr
    """The period's years, times the mean square of any leverage at the money."""


@functools.cache
def asset_terms(asset: int) -> AssetTerms:
    return AssetTerms(*(term(("chain", name, asset)) for name in AssetTerms._fields))


class FactorTerms(NamedTuple):
    """The moments of one variance after a period, as lines in its value before."""

    mean: Expr
    mean_slope: Expr
    spread: Expr
    spread_slope: Expr
    """These two give its variance."""


@functools.cache
def factor_terms(factor: int) -> FactorTerms:
    return FactorTerms(*(term(("chain", name, factor)) for name in FactorTerms._fields))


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


class LinearUpdate(NamedTuple):
    """The one event that changes a variable: to `rate` times itself, plus `share` times `added`."""

    event: int
    rate: Expr
    share: Expr
    added: Expr
    total_rate: Expr
    total_share: Expr
    """Terms that stand for `rate` and `share` in all the updates after a date, taken as one."""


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
    """Whether a chain can stand for a program. It knows a period's extremes, if the spots are
    martingales, but not when they came."""
    watching = (e for e in program.events if e.times is None and not e.rule.choices)
    return not program.watched or (
        drivers.martingale and all(e.rule.pays == ZERO or e.paid is not None for e in watching)
    )


def is_option(program: Program) -> bool:
    """Whether only the holder's choice ends a program, it pays only then or at expiry, and nothing
    jumps at a level. Each date then has one reward, and holding on is worth at least 0."""
    return not (program.free_choices or program.watched or traits.jumps(program)) and all(
        event.rule.stops == ZERO and (event.rule.pays == ZERO or event.times == (program.expiry,))
        for event in program.events
    )


def accrued(asset: int) -> Expr:
    """The variable of a program that reads an asset's integrated variance."""
    return real(("chain", "accrued", asset))


def accrued_still(asset: int) -> Expr:
    """What that variable holds on a path that has stayed at today's spots and variances."""
    return term(("chain", "accrued still", asset))


def over_period(extreme: Expr) -> Expr:
    """The variable in which regression/extremes.py leaves a highest or a lowest spot."""
    return real(("chain", "over period", extreme))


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

    def along(self, agenda: Agenda, starts: Sequence[Expr] = ()) -> tuple[State, Expr, Block]:
        """A date's state and reward on a tile of whole paths, and the assignments that carry to the
        next date what the tile cannot hold: the variables, and each spot as a share of the tile's.
        Cash dividends change that share, and so do `starts`, which multiply today's spots."""
        apart = (i for i, cash in enumerate(self.pays_cash) if cash or starts)
        kept = {i: real(("chain", "kept", i)) for i in apart}
        if agenda.first:
            factors = starts or [ONE] * len(self.pays_cash)
            spots = [
                factor * price for factor, price in zip(factors, self.today.spots, strict=True)
            ]
            state, reward = self.arrive(agenda, self.today._replace(spots=tuple(spots)))
            shares = {share: factors[i] for i, share in kept.items()}
        else:
            growths = [read(Plane.GROWTH, i) for i in range(len(self.pays_cash))]
            spots = [before_dividend(i, growth) for i, growth in enumerate(growths)]
            shares = {} if self.martingale else {s: exp(KEPT * log(s)) for s in kept.values()}
            for i, share in kept.items():
                spots[i] = maximum(spots[i] * shares.get(share, share), WORTHLESS)
            variances = tuple(read(Plane.VARIANCE, i) for i in range(self.factors))
            spikes = (read(Plane.SPIKE),) * self.spikes
            moved = State(variances, tuple(spots), spikes, self.variables)
            state, reward = self.arrive(agenda, moved)
            paying = (i for i in agenda.dividends if self.pays_cash[i])
            shares |= {kept[i]: state.spots[i] / (forward(i) * growths[i]) for i in paying}
        return state, reward, (*shares.items(), *zip(self.variables, state.variables, strict=True))

    # What a date does to the state. Rewards are in that date's money.

    def seen(self, amount: Expr, state: State) -> Expr:
        """One of the program's amounts in a state. Over no time, an extreme is the spot."""
        values = dict(zip(self.variables, state.variables, strict=True))
        for i, price in enumerate(state.spots):
            values |= {spot(i): price, integrated_variance(i): values.get(accrued(i), ZERO)}
        values |= {variance(i): value for i, value in enumerate(state.variances)}
        return substitute(amount, values | {e: state.spots[e.label] for e in self.extremes})

    def _choices(self, events: Iterable[int], state: State) -> list[Expr]:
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
            listed = [Turn(seen(rule.pays), paid_as=place)] if rule.pays != ZERO else []
            listed += [Turn(ZERO, chooser, seen(offer), ZERO, place) for offer in rule.choices]
            updates = [(homes[variable], seen(value)) for variable, value in rule.updates]
            if rule.stops != ZERO:
                listed.append(Turn(stops=seen(rule.stops), paid_as=place))
                updates.append((homes[RUNNING], homes[RUNNING] & ~seen(rule.stops)))
            return *keeping(listed), *updates

        blocks = [tuple(zip(state.rows, moved.rows, strict=True))]
        on_the_way = {extreme: over_period(extreme) for extreme in self.extremes}
        for place in agenda.events if stepped and not agenda.first else ():
            if not on_the_way.keys().isdisjoint(nodes(*self.rules[place].expressions())):
                blocks.append(event(place, on_the_way))
        early = (Turn(chooser=HOLDER, offer=offer) for offer in self._choices(agenda.early, state))
        blocks.append(
            (*keeping(early), *zip(state.spots, dropped(agenda, state).spots, strict=True))
        )
        blocks += [event(place, {}) for place in agenda.events]
        return Arrival(state, tuple(turns), tuple(blocks), ())

    def worth_weighing(self, offer: Expr) -> Expr:
        """Whether an offer can be the best. Unless choices are free, holding on to the end is never
        worse than one that brings nothing."""
        return ONE if self.free_choices else ~(offer <= 0)

    # The rest is for options alone.

    def arrive(self, agenda: Agenda, state: State) -> tuple[State, Expr]:
        """The state after a date's dividends and events, and what stopping on that date brings at
        the best of its moments."""
        offers, paid, state = self._choices(agenda.early, state), ZERO, dropped(agenda, state)
        for place in agenda.events:
            rule = self.rules[place]
            paid += self.seen(rule.pays, state)
            offers += self._choices([place], state)
            values = dict(zip(self.variables, state.variables, strict=True))
            values |= {variable: self.seen(value, state) for variable, value in rule.updates}
            state = state._replace(variables=tuple(values.values()))
        return state, paid + _best(offers)

    def reward_in(self, agenda: Agenda, state: State) -> Expr:
        """What stopping brings in a state that is given as it stands after the date's events."""
        return _best(self._choices(agenda.events, state))

    def upper_bound_payoff(self, agenda: Agenda, moved: State, reward: Expr) -> Expr:
        """A reward that is worth at least any exercise within the period that `moved` ends.

        By Jensen's inequality, a convex payoff of martingales loses nothing by waiting, if it is
        credited with the interest of the wait, and the spots lose their carry. That credit is
        convex in the discount factors of the rate and the yields. Over a period with constant rates
        they trace an arc, which lies in the triangle of its two ends and the corner where their
        tangents meet. So the best moment is worth no more than the best of those three."""
        assets = [asset_terms(i) for i in range(len(moved.spots))]
        for interest, carries in (
            (INTEREST, [asset.carry for asset in assets]),
            (CORNER_INTEREST, [asset.corner_carry for asset in assets]),
        ):
            spots = tuple(1 / c * price for c, price in zip(carries, moved.spots, strict=True))
            if offers := self._choices(agenda.waiting, moved._replace(spots=spots)):
                reward = maximum(reward, interest * _best(offers))
        return reward

    # What a regression sees of the state.

    def coordinates(self, agenda: Agenda, state: State, *, variances: bool = True) -> list[Expr]:
        """The log spots, the volatilities if wanted, any spike, and the variables. One that holds a
        price is seen as its log ratio to the first spot, and one that is not live as zero."""
        rows = [*map(log, state.spots), *map(sqrt, state.variances if variances else ())]
        rows += state.spikes
        for variable, value in zip(self.variables, state.variables, strict=True):
            price = self.gain.price(variable)
            seen = value if price is None else log(self.seen(price, state)) - rows[0]
            rows.append(seen if agenda.live else ZERO)
        return rows

    @functools.cached_property
    def linear_updates(self) -> dict[Expr, LinearUpdate]:
        """The variables whose updates to come have a closed form, while the spots stand still."""
        updates = [(i, *pair) for i, rule in enumerate(self.rules) for pair in rule.updates]
        changed, linear = [variable for _, variable, _ in updates], {}
        for event, variable, value in updates:
            rate, (share, added) = (
                slope(value, variable),
                factored(substitute(value, {variable: 0})),
            )
            alone = changed.count(variable) == 1 and all(
                n.op not in VARIABLES for n in nodes(added)
            )
            if alone and rate is not None and rate.constant:
                totals = (term(("chain", name, variable)) for name in ("total rate", "total share"))
                linear[variable] = LinearUpdate(event, rate, share, added, *totals)
        return linear

    def _at_expiry(self, state: State) -> State:
        """The state at expiry if the spots stood still. A variable with no closed form does too."""
        values = dict(zip(self.variables, state.variables, strict=True))
        for variable, update in self.linear_updates.items():
            added = update.total_share * self.seen(update.added, state)
            values[variable] = update.total_rate * values[variable] + added
        return state._replace(variables=tuple(values.values()))

    def underlying(self, state: State) -> Expr:
        return self.seen(self.gain.underlying, state)

    def crease(self, state: State) -> Expr | None:
        """An amount at whose zero the reward has a kink that the outlook does not show: the gain of
        an underlying that variables hold, or the lead in a best or a worst of several prices."""
        underlying = self.gain.underlying
        if self.variables:
            return self.seen(underlying - self.gain.strike, state)
        if underlying.op in (Op.MAX, Op.MIN):
            return self.seen(log(underlying.args[0] / underlying.args[1]), state)
        return None

    def outlook(self, state: State) -> Expr:
        """What the underlying would be at expiry if the spots stood still."""
        return self.underlying(self._at_expiry(state))

    def outlook_payoff(self, state: State) -> Expr:
        """What the best choice would bring at expiry if the spots stood still."""
        return _best(self._choices(range(len(self.rules)), self._at_expiry(state)))


def dropped(agenda: Agenda, state: State) -> State:
    """A state after a date's dividends."""
    spots = list(state.spots)
    for i in agenda.dividends:
        spots[i] = maximum(asset_terms(i).unpaid * spots[i] - asset_terms(i).cash, WORTHLESS)
    return state._replace(spots=tuple(spots))


def before_dividend(asset: int, growth: Expr) -> Expr:
    """The spot that is `growth` times its forward, just before the date's dividend."""
    return forward(asset) / asset_terms(asset).unpaid * growth


def _best(offers: list[Expr]) -> Expr:
    return functools.reduce(maximum, offers, ZERO)
