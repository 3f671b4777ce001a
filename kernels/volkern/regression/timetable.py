"""A process's chain on its dates: what happens on each, and the stages that run there."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.models.model import Drivers
from volkern.paths.payoffs import variances
from volkern.paths.payoffs.reading import read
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
from volkern.regression import outlook, term_values
from volkern.regression.chain import Agenda, Chain, follows, is_option
from volkern.regression.process import Process, passing_events
from volkern.regression.symbols import (
    RUNNING,
    accrued,
    delay,
)
from volkern.regression.term_values import Values
from volkern.regression.turns import Turn

Blocks = Callable[..., Sequence[Block]]
"""Gives the blocks that run on a date, in order, from a chain, an agenda and any options. Its
results are cached, so it must be a pure function of those."""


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
            tuple(
                i
                for i, f in enumerate(drivers.factors)
                if f.sigma or term_values.jump_inflow(process, i)
            ),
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
        self._terms = (
            term_values.of_market(process) | term_values.of_program(process) | self._first_values()
        )
        self._terms |= term_values.of_variances(process)
        self._terms |= (
            self._outlook_terms() if self.chain.is_option else term_values.of_readings(process)
        )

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

    def _first_values(self) -> Values:
        process, spikes = self.process, [0.0] * self.chain.spikes
        values = *process.model.drivers.v0s, *process.market.spots, *spikes
        pairs = zip(self.chain.today.rows, (*values, *self._start.values()), strict=True)
        return {row.label: value for row, value in pairs}

    def _outlook_terms(self) -> Values:
        terms: Values = {}
        for update in outlook.linear_updates(self.chain).values():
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
    def lasting_terms(self) -> Values:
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
        return float(*self.evaluated(0, [outlook.underlying_at_expiry(self.chain, state)]))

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


def _on(terms: Terms, dates: Any) -> Values:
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
    worth = ONE if prompt else delay(place)
    pays, *choices = (worth * substitute(x, values) for x in (rule.pays, *rule.choices))
    updates = tuple((variable, substitute(value, values)) for variable, value in rule.updates)
    return Rule(pays, tuple(choices), substitute(rule.stops, values), updates)
