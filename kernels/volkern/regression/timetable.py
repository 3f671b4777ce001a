"""A process's chain on its dates: what happens on each, and the values of the terms there."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.models.levered import Levered
from volkern.models.model import Drivers
from volkern.paths.payoffs import variances
from volkern.paths.payoffs.plain import DISCOUNT, forward
from volkern.paths.payoffs.reading import ROW, read
from volkern.paths.schemes.scheme import variance_moments
from volkern.paths.tile import Plane
from volkern.payoff import traits
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    Op,
    evaluate,
    nodes,
    number,
    rewrite,
    substitute,
    term,
    variance,
)
from volkern.payoff.program import Program, Rule, Terms
from volkern.regression.chain import (
    CORNER_INTEREST,
    DATE,
    INTEREST,
    KEPT,
    REACHES,
    RUNNING,
    SPIKE_KEPT,
    Agenda,
    Chain,
    accrued,
    accrued_still,
    asset_terms,
    factor_terms,
    follows,
    is_option,
)
from volkern.regression.process import Process, passing_events
from volkern.regression.turns import Turn

Blocks = Callable[..., Sequence[Block]]
"""Gives the blocks that run on a date, in order, from a chain, an agenda and any options. Its
results are cached, so it must be a pure function of those."""

_Values = dict[Hashable, Floats | float]


class Timetable:
    def __init__(self, process: Process) -> None:
        program, drivers, assets = process.program, process.model.drivers, process.market.assets
        assert follows(program, drivers)
        self.process, self._start = process, _start(program)
        reading = drivers if program.reads_variance else None
        rules = (
            _with_own_terms(i, event.rule, tuple(event.each), reading, prompt=event.paid is None)
            for i, event in enumerate(program.events)
        )
        self.chain = _chain(
            tuple(rules),
            tuple(self._start),
            len(drivers.factors),
            tuple(i for i, f in enumerate(drivers.factors) if f.sigma or _inflow(process, i)),
            tuple(asset.pays_cash for asset in assets),
            1 if drivers.spikes else 0,
            drivers.martingale,
            is_option(program),
            tuple(event.chooser for event in program.events),
            program.free_choices,
            passing_events(program, drivers),
        )
        self._since = min((e.since for e in program.events if e.rule.choices), default=0.0)
        distinct: dict[Agenda, Agenda] = {}  # timetables are cached, so equal ones are kept once
        agendas = map(self._agenda, range(len(process.dates)))
        self.agendas = [distinct.setdefault(agenda, agenda) for agenda in agendas]
        self._terms = _market_terms(process) | _program_terms(process) | self._first_values()
        self._terms |= _variance_terms(process)
        self._terms |= self._outlook_terms() if self.chain.is_option else _reading_terms(process)

    def _agenda(self, k: int) -> Agenda:
        dates, events = self.process.dates, self.process.program.events
        time, assets = dates[k], enumerate(self.process.market.assets)
        paying = tuple(i for i, asset in assets if any(d.time == time for d in asset.dividends))
        due = tuple(place for place, event in enumerate(events) if event.open_at(time))
        offering = [i for i in due if events[i].rule.choices and time > events[i].since]
        waiting = tuple(i for i in offering if events[i].times is None)
        changes = any(events[i].rule.updates or events[i].rule.stops != ZERO for i in due)
        early = tuple(offering) if paying else waiting if changes else ()
        early = () if self.chain.free_choices else early
        return Agenda(due, early, waiting, paying, time >= self._since, not k, k == len(dates) - 1)

    def _first_values(self) -> _Values:
        process, spikes = self.process, [0.0] * self.chain.spikes
        values = *process.model.drivers.v0s, *process.market.spots, *spikes
        pairs = zip(self.chain.today.rows, (*values, *self._start.values()), strict=True)
        return {row.label: value for row, value in pairs}

    def _outlook_terms(self) -> _Values:
        terms: _Values = {}
        for update in self.chain.linear_updates.values():
            due = np.array([update.event in agenda.events for agenda in self.agendas])
            rates = np.where(due, evaluate(update.rate, self._terms), 1.0)
            kept = np.append(np.cumprod(rates[:0:-1])[::-1], 1.0)  # by the updates after each date
            shares = np.where(due, evaluate(update.share, self._terms), 0.0) * kept
            terms[update.total_rate.label] = kept
            terms[update.total_share.label] = np.append(np.cumsum(shares[:0:-1])[::-1], 0.0)
        return terms

    def has_choices(self, k: int) -> bool:
        """Whether a party may stop on date k."""
        return any(self.chain.rules[place].choices for place in self.agendas[k].events)

    @property
    def has_upper_bound_payoff(self) -> bool:
        chain = self.chain
        return chain.is_option and chain.martingale and traits.convex(self.process.program)

    def date(self, time: float) -> int:
        """The number of the date that is nearest to a time."""
        return int(abs(np.subtract(self.process.dates, time)).argmin())

    def evaluated(self, k: int, amounts: Iterable[Expr], rows: Iterable[Any] = ()) -> list[Any]:
        """Amounts of `chain.today` on date k, worked out on the host. `rows`, which may be arrays,
        take the place of today's state."""
        given = zip((row.label for row in self.chain.today.rows), rows, strict=False)
        terms = _on(self._terms, k) | dict(given)
        return [evaluate(amount, terms) for amount in amounts]

    @property
    def lasting_terms(self) -> _Values:
        """The terms that are the same on every date."""
        return {name: v for name, v in self._terms.items() if not isinstance(v, np.ndarray)}

    def constants(self, amounts: Iterable[Expr]) -> list[Floats]:
        """Constant amounts, on each date."""
        zeros = np.zeros(len(self.agendas))
        with np.errstate(all="ignore"):
            return [zeros + evaluate(amount, self._terms) for amount in amounts]

    @functools.cached_property
    def turns_today(self) -> list[Turn]:
        """Today's turns, with numbers for their amounts."""
        arrival, terms = self.chain.arrival(self.agendas[0], self.chain.today), _on(self._terms, 0)
        known: dict[Expr, Expr] = {}

        def value(amount: Expr) -> Expr:
            return rewrite(
                amount, lambda n: number(float(terms[n.label])) if n.op is Op.TERM else known.get(n)
            )

        with np.errstate(all="ignore"):
            for block in arrival.blocks():
                known |= {target: value(amount) for target, amount in block}
            return [
                turn._replace(
                    pays=value(turn.pays), offer=value(turn.offer), stops=value(turn.stops)
                )
                for turn in arrival.turns
            ]

    @property
    def reward_today(self) -> float:
        """What stopping at once brings."""
        _, reward = self.chain.arrive(self.agendas[0], self.chain.today)
        return float(*self.evaluated(0, [reward]))

    @property
    def outlook_today(self) -> float:
        """What the underlying would be at expiry if the spots stayed where they are."""
        state, _ = self.chain.arrive(self.agendas[0], self.chain.today)
        return float(*self.evaluated(0, [self.chain.outlook(state)]))

    def stages(
        self, blocks: Blocks, dates: Iterable[int], *options: Hashable, terms: Terms | None = None
    ) -> list[Stage]:
        """Stages that run each date's blocks, at the date's number as their position. Each of the
        further `terms` is one number, or an array with one for each date from today on."""
        alike, listed = defaultdict(list), list[Stage]()
        for k in dates:
            alike[self.agendas[k]].append(k)
        for agenda, days in alike.items():
            values = _on({**self._terms, **(terms or {})}, np.array(days))
            built = _built(blocks, self.chain, agenda, *options)
            listed += [Stage(block, days, values) for block in built]
        return listed


timetable_of = functools.lru_cache(maxsize=256)(Timetable)
_chain = functools.lru_cache(maxsize=256)(Chain)


@functools.lru_cache(maxsize=2048)
def _built(blocks: Blocks, chain: Chain, agenda: Agenda, *options: Hashable) -> Sequence[Block]:
    return blocks(chain, agenda, *options)


def _on(terms: Terms, dates: Any) -> _Values:
    return {name: v[dates] if isinstance(v, np.ndarray) else v for name, v in terms.items()}


def _start(program: Program) -> dict[Expr, float]:
    """The chain's variables, with their first values: the program's, and those that it implies."""
    start = dict(program.start)
    start |= {accrued(node.label): 0.0 for node in program.nodes() if node.op is Op.INTEGRATED}
    can_stop = any(event.rule.stops != ZERO for event in program.events)
    return start | ({RUNNING: 1.0} if can_stop else {})


@functools.lru_cache(maxsize=256)
def _with_own_terms(
    place: int, rule: Rule, dated: tuple[Hashable, ...], drivers: Drivers | None, *, prompt: bool
) -> Rule:
    """An event's rule, with its place in the names of the terms that go by its dates, and its
    amounts in the money of those dates. Under `drivers`, it reads each factor's variance apart."""
    values = {term(name): term(("event", place, name)) for name in dated}
    if drivers:
        factors = {read(Plane.VARIANCE, i): variance(i) for i in range(len(drivers.factors))}
        for node in (node for node in nodes(*rule.expressions()) if node.op is Op.VARIANCE):
            seen = variances.lowered(Rule(node), drivers, today=False).pays
            values[node] = substitute(seen, factors)
    delay = ONE if prompt else _delay(place)
    pays, *choices = (delay * substitute(x, values) for x in (rule.pays, *rule.choices))
    updates = tuple((variable, substitute(value, values)) for variable, value in rule.updates)
    return Rule(pays, tuple(choices), substitute(rule.stops, values), updates)


def _delay(event: int) -> Expr:
    """What 1 that an event promises is worth on its date."""
    return term(("chain", "delay", event))


def _program_terms(process: Process) -> _Values:
    """Between its dates, an event's terms are those of its next one."""
    terms, discount = dict(process.program.terms), process.market.discount
    for place, event in enumerate(process.program.events):
        if not (times := process.dates if event.times is None else event.times):
            terms |= {("event", place, name): 0.0 for name in event.each}
            continue
        coming = np.searchsorted(times, process.dates).clip(max=len(times) - 1)
        terms |= {("event", place, n): np.asarray(row)[coming] for n, row in event.each.items()}
        if event.paid is not None:
            delays = [discount(event.paid_at(time)) / discount(time) for time in times]
            terms[_delay(place).label] = np.array(delays)[coming]
    return terms


def _reading_terms(process: Process) -> _Values:
    """The terms of the variances that a program reads, and of those that are still to come."""
    drivers, marginals = process.model.drivers, process.model.marginals
    spent = np.mean(
        [[a.deviation(t) ** 2 if t else 0 for t in process.dates] for a in marginals], 0
    )
    to_come = np.diff(spent, append=spent[-1]), spent[-1] - spent
    pairs = zip(REACHES, to_come, strict=True)
    terms = {name.label: np.sqrt(np.clip(left, 1e-8, 1)) for name, left in pairs}
    if process.program.reads_variance:
        terms |= variances.terms(drivers, process.market, process.dates)
    return terms


def _inflow(process: Process, factor: int) -> float:
    """What jumps add to a factor's variance in a year."""
    return 0.0 if factor else process.model.drivers.jumps.variance_inflow


def _variance_terms(process: Process) -> _Values:
    terms: _Values = {}
    periods, jumps = np.diff(process.dates, prepend=0.0), process.model.drivers.jumps
    for i, factor in enumerate(process.model.drivers.factors):
        pulls, levels, slopes = np.transpose([variance_moments(factor, dt) for dt in periods])
        jumped = _inflow(process, i) * np.array([factor.horizon(dt) for dt in periods])
        means = factor.theta * pulls + jumped, 1 - pulls
        spreads = (
            factor.sigma**2 * levels + 2 * jumps.variance_mean * jumped,
            factor.sigma**2 * slopes,
        )
        pairs = zip(factor_terms(i), means + spreads, strict=True)
        terms |= {name.label: values for name, values in pairs}
    return terms


def _corner(start: Floats) -> Floats:
    """The control point of the parabola through the ends and the middle of an exponential that goes
    from `start` to 1. It follows the exponential to the third order in the period."""
    corner = 2 * np.sqrt(start) - (start + 1) / 2
    return np.asarray(np.clip(corner, np.minimum(start, 1), np.maximum(start, 1)))


def _levered_years(process: Process, asset: int, times: Iterable[float]) -> Floats:
    """The integral up to each time of the square of the leverage at the money, or of 1."""
    if not isinstance(marginal := process.model.marginals[asset], Levered):
        return np.array(times)
    leverage = marginal.leverage
    squares = [slice_.at(leverage.today) ** 2 for slice_ in leverage.slices.slices]
    years = np.diff([leverage.slices.ends(time) for time in times], prepend=0.0)
    return np.asarray(years @ squares)


def still_terms(process: Process, times: Iterable[float]) -> _Values:
    """The terms of `Chain.still` at some times."""
    drivers = process.model.drivers
    return {
        accrued_still(i).label: variance_today * _levered_years(process, i, times)
        for i, variance_today in enumerate(drivers.v0s if drivers.mixing else [sum(drivers.v0s)])
    }


def _market_terms(process: Process) -> _Values:
    dates, drivers, discounts = process.dates, process.model.drivers, np.array(process.discounts)
    numbers = np.arange(len(dates))
    before = np.maximum(numbers - 1, 0)
    periods = np.subtract(dates, np.take(dates, before))
    interest = discounts[before] / discounts
    terms = {
        DATE: numbers,
        ROW: numbers - 1,
        DISCOUNT: discounts,
        INTEREST: interest,
        CORNER_INTEREST: _corner(interest),
        KEPT: np.exp(-(drivers.reversion or 0.0) * periods),
        SPIKE_KEPT: np.exp(-(drivers.spikes.reversion if drivers.spikes else 0.0) * periods),
    }
    for i, asset in enumerate(process.market.assets):
        forwards, carries = asset.forwards(dates), np.array([asset.carry(time) for time in dates])
        unpaid, cash = np.ones(len(dates)), np.zeros(len(dates))
        for dividend in asset.dividends:
            k = dates.index(dividend.time)
            unpaid[k], cash[k] = 1 - dividend.fraction, dividend.cash
        carry = np.exp(carries - carries[before])
        corner_carry = _corner(interest) / _corner(interest / carry)
        years = np.diff(_levered_years(process, i, dates), prepend=0.0)
        values = forwards[before], carry, corner_carry, unpaid, cash, years
        terms |= {forward(i): forwards, **dict(zip(asset_terms(i), values, strict=True))}
    return {name.label: values for name, values in terms.items()}
