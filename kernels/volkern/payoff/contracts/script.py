"""A user's own payoff, once payoff/script/ has compiled it."""

import bisect
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats
from volkern.market.market import Asset, Market
from volkern.payoff import traits
from volkern.payoff.contracts.contract import Contract, times_left
from volkern.payoff.contracts.variance_swap import squared_return_controls
from volkern.payoff.expressions import Expr, Op, nodes, spot, term
from volkern.payoff.program import Event, Program, Rule, State
from volkern.payoff.replication import Replication, Shape, Term, holding, put

TIME = term(("script", "time"))

_MOST_LEVELS, _MOST_DATES = 3, 64  # of controls
_STEPS_FOR_JOINT_EXTREMES = 16


class Clause(NamedTuple):
    """An event of a program, in a form that can be hashed."""

    times: tuple[float, ...] | None
    rule: Rule
    each: tuple[tuple[Hashable, tuple[float, ...]], ...] = ()
    paid: tuple[float, ...] | None = None
    chooser: int = 1

    def later(self, elapsed: float) -> Self:
        """The clause after `elapsed` years. `time` holds still, or it would part from what the
        state has kept of it."""
        times, paid = (
            listed and tuple(time and time - elapsed for time in listed)
            for listed in (self.times, self.paid)
        )
        return self._replace(times=times, paid=paid)

    def after(self, elapsed: float) -> Self:
        """The clause without its dates before some time, and counted from then."""
        if self.times is None:
            return self
        first = len(self.times) - len(times := times_left(self.times, elapsed))
        paid = self.paid and times_left(self.paid[first:], elapsed)
        each = tuple((name, row[first:]) for name, row in self.each)
        return self._replace(times=times, each=each, paid=paid)

    def until(self, horizon: float) -> Self:
        """The clause without its later dates."""
        if self.times is None:
            return self
        end = bisect.bisect_right(self.times, horizon)
        each = tuple((name, row[:end]) for name, row in self.each)
        return self._replace(times=self.times[:end], each=each, paid=self.paid and self.paid[:end])

    def event(self) -> Event:
        each = {name: np.array(row) for name, row in self.each}
        paid = None if not self.paid or self.paid == self.times else self.paid
        when = paid[0] if paid and len(paid) == 1 else paid
        return Event(self.times, self.rule, each, when, chooser=self.chooser)


class Form(NamedTuple):
    """The fields of a program that say which methods can take it."""

    paths_only: bool = False
    free_choices: bool = False


def program_of(
    expiry: float, clauses: Sequence[Clause], start: Mapping[Expr, float], form: Form
) -> Program:
    events = tuple(clause.event() for clause in clauses) or (Event((expiry,), Rule()),)
    return Program(expiry, events, {}, start, None, *form)


@dataclass(frozen=True)
class Script(Contract):
    clauses: tuple[Clause, ...]
    start: tuple[tuple[Expr, float], ...]
    form: Form
    size: float
    spots: tuple[float, ...]
    """Today's spots, before any bump. Controls are struck at them."""
    edges_today: tuple[tuple[float, ...], ...]
    """Each asset's nearest spots at which today's value jumps or bends."""
    powers: tuple[float, float] = (0.0, 0.0)
    """What it pays is at most a constant times the highest spot to the first of these, over the
    lowest to the second. They are infinite where no such bound is known."""
    risks: tuple[str, ...] = ()
    """The places of the operations that may be undefined."""

    def compile(self) -> Program:
        return program_of(self.expiry, self.clauses, dict(self.start), self.form)

    def later(self, elapsed: float) -> Self:
        clauses = tuple(clause.later(elapsed) for clause in self.clauses)
        return replace(self, expiry=self.expiry and self.expiry - elapsed, clauses=clauses)

    def after(self, elapsed: float, state: State) -> "Script":
        clauses = (clause.after(elapsed) for clause in self.clauses)
        left = tuple(clause for clause in clauses if clause.times != ())
        return self._cut(elapsed, clauses=left, start=tuple(state.items()))

    def until(self, horizon: float) -> Self:
        """The script that expires on one of its dates."""
        clauses = (clause.until(horizon) for clause in self.clauses)
        return replace(self, expiry=horizon, clauses=tuple(c for c in clauses if c.times != ()))

    def scale(self, spot: float) -> float:
        return self.size

    def edges(self, asset: int = 0) -> tuple[float, ...]:
        levels = () if self.form.paths_only or asset else super().edges()
        return *levels, *self.edges_today[asset]

    def barriers(self, asset: int = 0) -> tuple[float, ...]:
        return self.edges_today[asset] if self.continuous else ()

    def least_steps(self, times: Sequence[float]) -> Floats:
        """A step draws each extreme from its own law, which is their joint law only where they lie
        in different steps. So a period in which an asset's two both count takes many, and so does
        the whole term where several assets' do."""
        least, ends = np.zeros(len(times)), np.asarray(times)
        watched = {v for c in self.clauses if c.times is None for v, _ in c.rule.updates}
        if len(assets := self.program.watched) > 1:
            least += _STEPS_FOR_JOINT_EXTREMES * np.diff(ends, prepend=0.0) / self.expiry
        if len({variable.label[0] for variable in watched}) == len(assets):
            return least
        for dates, rule, *_ in self.clauses:
            if dates and dates[-1] and not watched.isdisjoint(dict(rule.updates)):
                periods = np.append(np.diff(dates, prepend=0.0), math.inf)
                shares = np.diff(ends, prepend=0.0) / periods[np.searchsorted(dates, ends)]
                least = np.maximum(least, _STEPS_FOR_JOINT_EXTREMES * shares)
        return least

    def controls(self, market: Market) -> list[Replication]:
        """Each asset's spot and puts, and as far as the script has such parts, its averages and its
        limited, struck or squared returns. The pilot finds how much of each to take."""
        if not self.expiry:
            return []
        listed = []
        for place, asset in enumerate(market.assets):
            levels = [] if self.form.paths_only or place else traits.levels(self.program)
            strikes = dict.fromkeys([self.spots[place], *levels[-_MOST_LEVELS:]])
            end, forward = ((self.expiry, 1.0),), asset.forward(self.expiry)
            of_asset = [*(put(forward, strike, end) for strike in strikes), holding(1, end)]
            if len(self.times) > 1:
                strike = self.spots[place] / forward
                of_asset += self._over_dates(asset, strike, sole=len(self.spots) == 1)
            if len(self.spots) == 1:
                of_asset += self._over_returns(asset) or self._over_resets(asset)
            listed += [replace(control, asset=place) for control in of_asset]
        return listed

    def _over_dates(self, asset: Asset, strike: float, *, sole: bool) -> list[Replication]:
        times = self.times[:: -math.ceil(len(self.times) / _MOST_DATES)][::-1]
        mean = Replication(terms=tuple(Term(1, Shape.MEAN, numeraire=((t, 1.0),)) for t in times))
        if not sole:
            return [mean]
        listed = [mean, put(1, math.sqrt(strike), tuple((t, 1 / len(times)) for t in times))]
        if any(node.op is Op.LOG for node in self.program.nodes()):
            listed += squared_return_controls((0.0, *self.times), asset)
        return listed

    def _over_returns(self, asset: Asset) -> list[Replication]:
        """Where it limits a ratio of spots, sums of puts on the returns, struck at those limits."""
        times = sorted({0.0, *self.times})
        limits = (
            limit.label
            for node in self.program.nodes()
            if node.op in (Op.MIN, Op.MAX)
            for limit, limited in (node.args, node.args[::-1])
            if limit.op is Op.NUMBER and any(map(_is_return, nodes(limited)))
        )
        # A limit is on the ratio itself if it is nearer to 1 than to 0, and else on the return.
        strikes = list(dict.fromkeys(x if x > 0.5 else 1 + x for x in limits))[:_MOST_LEVELS]
        if not strikes or len(times) > _MOST_DATES:
            return []
        periods = [
            (asset.net_forward(end) / asset.net_forward(start), ((start, -1.0), (end, 1.0)))
            for start, end in itertools.pairwise(times)
        ]
        sums = [[put(growth, strike, change) for growth, change in periods] for strike in strikes]
        sums.append([holding(*period) for period in periods])
        return [sum(parts, Replication()) for parts in sums]

    def _over_resets(self, asset: Asset) -> list[Replication]:
        """Where it keeps a spot as a strike, a sum of puts that each date strikes for the next."""
        updates = (value for event in self.program.events for _, value in event.rule.updates)
        has_kink = any(node.op in (Op.MIN, Op.MAX) for node in self.program.nodes())
        if not (has_kink and spot() in updates and 1 < len(self.times) <= _MOST_DATES):
            return []
        puts = (
            put(asset.forward(end), asset.forward(start), ((start, -1), (end, 1)), ((start, 1),))
            for start, end in itertools.pairwise(self.times)
        )
        return [sum(puts, Replication())]


def _is_return(node: Expr) -> bool:
    """Whether it is the spot over one that a variable has kept."""
    return node.op is Op.DIVIDE and [arg.op for arg in node.args] == [Op.SPOT, Op.REAL]
