"""A process as a Markov chain, in expressions: its state, one period's move, and its rewards.

The program's variables are part of the state, and its choices are the rewards. The expressions hold
no numbers of a date, only terms, so dates with one agenda share their code.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.paths.payoffs.plain import DISCOUNT, WORTHLESS, forward
from volkern.paths.payoffs.reading import ROW, read
from volkern.paths.tile import Plane
from volkern.payoff import traits
from volkern.payoff.cases import slope
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    VARIABLES,
    ZERO,
    Expr,
    evaluate,
    exp,
    log,
    maximum,
    nodes,
    real,
    spot,
    sqrt,
    substitute,
    term,
    total,
)
from volkern.payoff.program import Event, Program, Rule, Terms
from volkern.payoff.rights import Rights, factored, rights
from volkern.regression.process import Process

DATE = term(("chain", "date"))
"""The number of a call's own date."""

_INTEREST = term(("chain", "interest"))  # what 1 grows to over the period
# The shares of a commodity's x and of its spike that outlast the period.
_KEPT, _SPIKE_KEPT = term(("chain", "kept")), term(("chain", "spike kept"))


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


Blocks = Callable[[Agenda], Sequence[Block]]
"""Gives the blocks that run, in order, on a date with that agenda."""


def follows(program: Program) -> bool:
    """Whether a chain can stand for a program: only a choice ends it, and it pays only then or at
    expiry."""
    return all(
        event.rule.stops == ZERO and (event.rule.pays == ZERO or event.times == (program.expiry,))
        for event in program.events
    )


def _of_asset(name: str, asset: int) -> Expr:
    return term(("chain", name, asset))


class Chain:
    """A process's states and rewards as expressions, and the values of their terms by date."""

    def __init__(self, process: Process) -> None:
        assert follows(process.program)
        self.process, program = process, process.program
        self._variables = tuple(program.start)
        self._rules = [_with_own_terms(place, event) for place, event in enumerate(program.events)]
        self._since = min((e.since for e in program.events if e.rule.choices), default=0.0)
        distinct: dict[Agenda, Agenda] = {}  # chains are cached, so equal ones are kept once
        agendas = map(self._agenda, range(len(process.dates)))
        self.agendas = [distinct.setdefault(agenda, agenda) for agenda in agendas]
        self.terms = _market_terms(process) | _program_terms(process)
        """The terms' values: each is one number, or one for each date."""
        self.today = self.state(lambda row: term(("chain", "today", row)))
        """The state before today's events."""
        values = (*process.model.drivers.v0s, *process.market.spots)
        values += (0.0,) * len(self.today.spikes) + tuple(program.start.values())
        self.terms |= {row.label: v for row, v in zip(self.today.rows, values, strict=True)}
        self._outlooks = {variable: self._add_outlook(variable) for variable in self._variables}

    @functools.cached_property
    def rights(self) -> Rights:
        return rights(self.process.program)

    def _agenda(self, k: int) -> Agenda:
        dates, events = self.process.dates, self.process.program.events
        time, assets = dates[k], enumerate(self.process.market.assets)
        paying = tuple(i for i, asset in assets if any(d.time == time for d in asset.dividends))
        due = tuple(place for place, event in enumerate(events) if event.open_at(time))
        offering = [i for i in due if events[i].rule.choices and time > events[i].since]
        waiting = tuple(i for i in offering if events[i].times is None)
        updated = any(events[i].rule.updates for i in due)
        early = tuple(offering) if paying else waiting if updated else ()
        return Agenda(due, early, waiting, paying, time >= self._since, not k, k == len(dates) - 1)

    def has_choices(self, k: int) -> bool:
        """Whether the holder may stop on date k."""
        return any(self._rules[place].choices for place in self.agendas[k].events)

    def stages(
        self, blocks: Blocks, dates: Iterable[int], terms: Terms | None = None
    ) -> list[Stage]:
        """Stages that run each date's blocks, at the date's number as their position. Each of the
        further `terms` is one number, or an array with one for each date from today on."""
        alike = defaultdict(list)
        for k in dates:
            alike[self.agendas[k]].append(k)
        listed = []
        for agenda, days in alike.items():
            chosen = _on({**self.terms, **(terms or {})}, np.array(days))
            listed += [Stage(block, days, chosen) for block in blocks(agenda)]
        return listed

    def value_today(self, amount: Expr) -> float:
        """The value on the host of an expression of today's state."""
        return float(evaluate(amount, _on(self.terms, 0)))

    # The state, and how it moves. A move ends just before the date's dividends and events.

    def state(self, row: Callable[[int], Expr]) -> State:
        """The state that has `row(i)` as its row i."""
        drivers, parts, first = self.process.model.drivers, [], 0
        spikes = 1 if drivers.spikes else 0
        for size in len(drivers.factors), drivers.assets, spikes, len(self._variables):
            parts.append(tuple(map(row, range(first, first + size))))
            first += size
        return State(*parts)

    def stepped(self, state: State) -> State:
        """A state moved by a tile of one period, which starts from its variances."""
        variances = tuple(read(Plane.VARIANCE, i, ZERO) for i in range(len(state.variances)))
        spikes = tuple(read(Plane.SPIKE, 0, ZERO) + _SPIKE_KEPT * y for y in state.spikes)
        spots = []
        for i, price in enumerate(state.spots):
            if self.process.model.drivers.martingale:
                unshocked = _of_asset("carry", i) * price
            else:
                x = log(price) - log(_of_asset("last forward", i))
                unshocked = forward(i) * exp(
                    _KEPT * x + (_SPIKE_KEPT - _KEPT) * total(state.spikes)
                )
            spots.append(maximum(unshocked * read(Plane.GROWTH, i, ZERO), WORTHLESS))
        return State(variances, tuple(spots), spikes, state.variables)

    def before_dividend(self, asset: int, growth: Expr) -> Expr:
        """The spot that is `growth` times its forward, just before the date's dividend."""
        return forward(asset) / _of_asset("unpaid", asset) * growth

    def along(self, agenda: Agenda) -> tuple[State, Expr, Block]:
        """A date's state and reward on a tile of whole paths, and the assignments that carry to the
        next date what the tile cannot hold: the variables, and the share of each spot that cash
        dividends have left."""
        assets = self.process.market.assets
        kept = {i: real(("chain", "kept", i)) for i, asset in enumerate(assets) if asset.pays_cash}
        if agenda.first:
            state, reward = self.arrive(agenda, self.today)
            shares = dict.fromkeys(kept.values(), ONE)
        else:
            growths = [read(Plane.GROWTH, i) for i in range(len(assets))]
            spots = [self.before_dividend(i, growth) for i, growth in enumerate(growths)]
            for i, share in kept.items():
                spots[i] = maximum(spots[i] * share, WORTHLESS)
            variances = tuple(read(Plane.VARIANCE, i) for i in range(len(self.today.variances)))
            spikes = tuple(read(Plane.SPIKE) for _ in self.today.spikes)
            moved = State(variances, tuple(spots), spikes, self._variables)
            state, reward = self.arrive(agenda, moved)
            paying = (i for i in agenda.dividends if i in kept)
            shares = {kept[i]: state.spots[i] / (forward(i) * growths[i]) for i in paying}
        return state, reward, (*shares.items(), *zip(self._variables, state.variables, strict=True))

    # What a date does to the state. Rewards are in that date's money.

    def _seen(self, amount: Expr, state: State) -> Expr:
        """One of the program's amounts in a state."""
        spots = {spot(i): price for i, price in enumerate(state.spots)}
        return substitute(amount, spots | dict(zip(self._variables, state.variables, strict=True)))

    def _choices(self, events: Iterable[int], state: State) -> list[Expr]:
        return [self._seen(amount, state) for i in events for amount in self._rules[i].choices]

    def arrive(self, agenda: Agenda, state: State) -> tuple[State, Expr]:
        """The state after a date's dividends and events, and what stopping on that date brings at
        the best of its moments."""
        offers, paid, spots = self._choices(agenda.early, state), ZERO, list(state.spots)
        for i in agenda.dividends:
            left = _of_asset("unpaid", i) * spots[i] - _of_asset("cash", i)
            spots[i] = maximum(left, WORTHLESS)
        state = state._replace(spots=tuple(spots))
        for place in agenda.events:
            rule = self._rules[place]
            paid += self._seen(rule.pays, state)
            offers += self._choices([place], state)
            values = dict(zip(self._variables, state.variables, strict=True))
            values |= {variable: self._seen(value, state) for variable, value in rule.updates}
            state = state._replace(variables=tuple(values.values()))
        return state, paid + _best(offers)

    @property
    def reward_today(self) -> float:
        """What stopping at once brings."""
        return self.value_today(self.arrive(self.agendas[0], self.today)[1])

    def reward_in(self, agenda: Agenda, state: State) -> Expr:
        """What stopping brings in a state that is given as it stands after the date's events."""
        return _best(self._choices(agenda.events, state))

    @property
    def has_upper_bound_payoff(self) -> bool:
        return traits.convex(self.process.program) and self.process.model.drivers.martingale

    def upper_bound_payoff(self, agenda: Agenda, moved: State, reward: Expr) -> Expr:
        """A reward that is worth at least any exercise within the period that `moved` ends.

        By Jensen's inequality, a convex payoff loses nothing by waiting, if it is credited with
        the interest of the wait, and the spots lose their carry."""
        spots = tuple(1 / _of_asset("carry", i) * price for i, price in enumerate(moved.spots))
        offers = self._choices(agenda.waiting, moved._replace(spots=spots))
        return maximum(reward, _INTEREST * _best(offers)) if offers else reward

    # What a regression sees of the state.

    def coordinates(self, agenda: Agenda, state: State, *, variances: bool = True) -> list[Expr]:
        """The log spots, the volatilities if wanted, any spike, and the variables. One that holds a
        price is seen as its log ratio to the first spot, and one that is not live as zero."""
        rows = [*map(log, state.spots), *map(sqrt, state.variances if variances else ())]
        rows += state.spikes
        for variable, value in zip(self._variables, state.variables, strict=True):
            price = self.rights.price(variable)
            seen = value if price is None else log(self._seen(price, state)) - rows[0]
            rows.append(seen if agenda.live else ZERO)
        return rows

    def _at_expiry(self, state: State) -> State:
        outlooks = (self._seen(self._outlooks[variable], state) for variable in self._variables)
        return state._replace(variables=tuple(outlooks))

    def outlook(self, state: State) -> Expr:
        """What the underlying would be at expiry if the spots stood still."""
        return self._seen(self.rights.underlying, self._at_expiry(state))

    def outlook_payoff(self, state: State) -> Expr:
        """What the best choice would bring at expiry if the spots stood still."""
        return _best(self._choices(self.agendas[-1].events, self._at_expiry(state)))

    def _add_outlook(self, variable: Expr) -> Expr:
        """What a variable would be at expiry if the spots stood still. Its terms are added to the
        chain's. One event's linear updates have a closed form, and other variables stand still."""
        updates = [(i, dict(rule.updates).get(variable)) for i, rule in enumerate(self._rules)]
        changes = [(place, value) for place, value in updates if value is not None]
        if len(changes) != 1:
            return variable
        [(place, value)] = changes
        rate, (share, added) = slope(value, variable), factored(substitute(value, {variable: 0}))
        if rate is None or not rate.constant or any(n.op in VARIABLES for n in nodes(added)):
            return variable
        due = np.array([place in agenda.events for agenda in self.agendas])
        rates = np.where(due, evaluate(rate, self.terms), 1.0)
        kept = np.append(np.cumprod(rates[:0:-1])[::-1], 1.0)
        shares = np.where(due, evaluate(share, self.terms), 0.0) * kept
        names = ("chain", "outlook kept", variable), ("chain", "outlook added", variable)
        self.terms |= {names[0]: kept, names[1]: np.append(np.cumsum(shares[:0:-1])[::-1], 0.0)}
        return term(names[0]) * variable + term(names[1]) * added


chain_of = functools.lru_cache(maxsize=256)(Chain)


def _best(offers: list[Expr]) -> Expr:
    return functools.reduce(maximum, offers, ZERO)


def _on(terms: Terms, dates: int | np.ndarray) -> dict[Hashable, Floats | float]:
    return {name: v[dates] if isinstance(v, np.ndarray) else v for name, v in terms.items()}


def _with_own_terms(place: int, event: Event) -> Rule:
    """An event's rule, with its place in the names of the terms that go by its dates."""
    names = {term(name): term(("event", place, name)) for name in event.each}
    rule, renamed = event.rule, functools.partial(substitute, values=names)
    updates = tuple((variable, renamed(value)) for variable, value in rule.updates)
    return Rule(renamed(rule.pays), tuple(map(renamed, rule.choices)), updates=updates)


def _program_terms(process: Process) -> dict[Hashable, Floats | float]:
    terms = dict(process.program.terms)
    for place, event in enumerate(process.program.events):
        for name, values in event.each.items():
            terms["event", place, name] = by_date = np.zeros(len(process.dates))
            by_date[np.searchsorted(process.dates, event.times or ())] = values
    return terms


def _market_terms(process: Process) -> dict[Hashable, Floats | float]:
    dates, drivers, discounts = process.dates, process.model.drivers, np.array(process.discounts)
    periods, numbers = np.diff(dates, prepend=0.0), np.arange(len(dates))
    terms = {
        DATE: numbers,
        ROW: numbers - 1,
        DISCOUNT: discounts,
        _INTEREST: np.append(1.0, discounts[:-1]) / discounts,
        _KEPT: np.exp(-(drivers.reversion or 0.0) * periods),
        _SPIKE_KEPT: np.exp(-(drivers.spikes.reversion if drivers.spikes else 0.0) * periods),
    }
    for i, asset in enumerate(process.market.assets):
        forwards, cash, unpaid = asset.forwards(dates), np.zeros(len(dates)), np.ones(len(dates))
        for dividend in asset.dividends:
            k = dates.index(dividend.time)
            cash[k], unpaid[k] = dividend.cash, 1 - dividend.fraction
        terms |= {
            forward(i): forwards,
            _of_asset("last forward", i): np.append(forwards[0], forwards[:-1]),
            _of_asset("carry", i): np.exp(np.diff([*map(asset.carry, dates)], prepend=0.0)),
            _of_asset("cash", i): cash,
            _of_asset("unpaid", i): unpaid,
        }
    return {name.label: values for name, values in terms.items()}
