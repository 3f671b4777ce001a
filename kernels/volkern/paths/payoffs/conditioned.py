"""A program on paths, integrated over one normal variable, which makes a jumpy payoff smooth.

Given the variance path and the rest, x at every time is rest + loading Z, for Z the standardised
noise at expiry. The spot is thus above a level where Z is above a cut. A flag that only moves one
way is true on a half-line of Z, and is carried as that cut. A payment that is linear in the spot
on an interval of Z then has its mean in closed form.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from volkern.market.market import Market
from volkern.paths.payoffs.plain import DISCOUNT, VALUE, dated, forward, starting, without_stops
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.tile import Plane
from volkern.payoff.cases import SPOT, Case, cases, crossing, slope
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import (
    ONE,
    ZERO,
    Expr,
    Op,
    evaluate,
    exp,
    log,
    maximum,
    minimum,
    nodes,
    normal,
    number,
    real,
    sqrt,
    substitute,
    term,
    total,
)
from volkern.payoff.program import Program, Rule

_NO_SPREAD = 1e-30
_FAR = 1e300  # a cut that no Z passes
_MOST_COUNTED_DATES = 512  # the work for a count grows as the square of its dates
_ENTRY_INSTRUCTIONS = 6

Z, _PER_VARIANCE = real(("normal", "z")), real(("normal", "per variance"))
# A count on one date: what a unit of it pays, on which interval of P(Z), and where it is reset.
_RATE, _LOW, _HIGH, _RESET = (real(("count", part)) for part in range(4))
_AMOUNT = term(("count", "amount"))


class _Unsuited(Exception):
    """The program is not of the form that can be integrated."""


class Line(NamedTuple):
    """x on a date, as a line in Z."""

    rest: Expr
    loading: Expr

    @classmethod
    def at(cls, row: Expr = ROW) -> "Line":
        return cls.of(read(Plane.LOG_RETURN, 0, row), read(Plane.NOISE_VARIANCE, 0, row))

    @classmethod
    def of(cls, x: Expr, noise_variance: Expr) -> "Line":
        """The line of a weighted sum of x, from the same sum of the noise's variances."""
        loading = noise_variance * _PER_VARIANCE + _NO_SPREAD
        return cls(x - loading * Z, loading)

    def cut(self, growth: Expr) -> Expr:
        """The Z above which exp(x) is above `growth`."""
        return (log(maximum(growth, 1e-300)) - self.rest) / self.loading

    def mean(self) -> Expr:
        """The mean of exp(x) over Z."""
        return exp(self.rest + 0.5 * self.loading * self.loading)


_TODAY = Line(ZERO, number(_NO_SPREAD))


class _Interval(NamedTuple):
    """The Z that are above all of some cuts, and below all of others."""

    above: tuple[Expr, ...]
    below: tuple[Expr, ...]

    def ends(self, shift: Expr = ZERO) -> tuple[Expr, Expr]:
        """P(Z + shift < each end). Each cut's chance is taken alone, since intervals share them."""
        low, high = ([normal(cut - shift) for cut in cuts] for cuts in self)
        return functools.reduce(maximum, low or [ZERO]), functools.reduce(minimum, high or [ONE])

    def chance(self, shift: Expr = ZERO) -> Expr:
        low, high = self.ends(shift)
        return maximum(high - low, 0)


class _Count(NamedTuple):
    """A count that grows by `step` while Z is on one `side` of a date's cut, and else is reset."""

    variable: Expr
    side: int
    step: Expr


def _cut_of(variable: Expr) -> Expr:
    return real(("cut", variable))


def _half_line(truth: Expr, sides: dict[Expr, int], line: Line) -> tuple[int, Expr]:
    """On which side of which cut a truth value holds."""
    if truth in sides:
        return sides[truth], _cut_of(truth)
    if truth.op is Op.AT_LEAST and (crossed := crossing(truth)):
        return crossed[0], line.cut(crossed[1] / forward())
    if truth.op not in (Op.NOT, Op.AND, Op.OR):
        raise _Unsuited
    (side, cut), *others = (_half_line(arg, sides, line) for arg in truth.args)
    if truth.op is Op.NOT:
        return -side, cut
    [(other_side, other_cut)] = others
    if other_side != side:
        raise _Unsuited
    return side, (maximum if (truth.op is Op.AND) == (side > 0) else minimum)(cut, other_cut)


def _sides(rules: tuple[Rule, ...]) -> dict[Expr, int]:
    """The side of its cut on which each flag is true, for the flags that change."""
    sides: dict[Expr, int] = {}
    for variable, value in (update for rule in rules for update in rule.updates):
        if variable.op is Op.FLAG:
            if value.op not in (Op.AND, Op.OR) or variable not in value.args:
                raise _Unsuited
            condition = value.args[1] if value.args[0] == variable else value.args[0]
            side = _half_line(condition, {}, _TODAY)[0]
            if sides.setdefault(variable, side) != side:
                raise _Unsuited
    return sides


def _summands(expr: Expr) -> list[Expr]:
    """Terms that add up to it. Each has fewer conditions than the whole, and so fewer cases."""
    if expr.op is Op.ADD and not expr.constant:
        return [part for arg in expr.args for part in _summands(arg)]
    if expr.op is Op.MULTIPLY and expr.args[1].op is Op.FLAG:
        return [part * expr.args[1] for part in _summands(expr.args[0])]
    return [expr]


def _pieces(amount: Expr, sides: dict[Expr, int], line: Line) -> Iterator[tuple[_Interval, Expr]]:
    """The intervals of Z on which an amount is not zero, and what it is there."""
    flags = [node for node in nodes(amount) if node in sides]
    for truths in itertools.product((1, 0), repeat=len(flags)):
        known = dict(zip(flags, truths, strict=True))
        lows = tuple(_cut_of(f) for f, truth in known.items() if (sides[f] > 0) == truth)
        highs = tuple(_cut_of(f) for f, truth in known.items() if (sides[f] > 0) != truth)
        for above, below, [value] in cases((substitute(amount, known),), kinks=True):
            if value != ZERO:
                low, high = (tuple(line.cut(x / forward()) for x in xs) for xs in (above, below))
                yield _Interval(lows + low, highs + high), value


def _mean(amount: Expr, sides: dict[Expr, int], line: Line) -> Expr:
    parts = []
    for interval, value in (p for part in _summands(amount) for p in _pieces(part, sides, line)):
        shares = slope(value, SPOT)
        if shares is None or not (shares + (cash := substitute(value, {SPOT: 0}))).constant:
            raise _Unsuited
        held = shares * forward() * line.mean() * interval.chance(line.loading)
        parts.append(cash * interval.chance() + held)
    return total(parts)


def mean_of(amount: Expr, line: Line) -> Expr | None:
    """The mean over Z of an amount, if it is linear in the spot between levels."""
    try:
        return _mean(amount, {}, line)
    except _Unsuited:
        return None


def _counted(
    rule: Rule, variable: Expr, value: Expr, sides: dict[Expr, int], line: Line
) -> tuple[_Count, Block]:
    """How a rule changes a count, and the assignments that leave the date's part in it behind."""
    split, unit = cases((value,), kinks=False), slope(rule.pays, variable)
    growing: list[Case] = [case for case in split if case.values != (ZERO,)]
    if len(split) != 2 or len(growing) != 1 or unit is None:
        raise _Unsuited
    [(above, below, [grown])], pieces = growing, list(_pieces(unit, sides, line))
    step = substitute(grown, {variable: 0})
    if slope(grown, variable) != ONE or len(pieces) != 1 or not (step + pieces[0][1]).constant:
        raise _Unsuited
    [(interval, rate)], [level] = pieces, above + below
    left = DISCOUNT * rate, *interval.ends(), normal(line.cut(level / forward()))
    block = tuple(zip((_RATE, _LOW, _HIGH, _RESET), left, strict=True))
    return _Count(variable, 1 if above else -1, step), block


def _lowered(rule: Rule, sides: dict[Expr, int], line: Line) -> tuple[Block, _Count | None]:
    assignments, count, pays = list[tuple[Expr, Expr]](), None, rule.pays
    for variable, value in rule.updates:
        if variable.op is Op.FLAG:
            assignments.append((_cut_of(variable), _half_line(value, sides, line)[1]))
        elif variable.op is Op.COUNT and not count:
            count, block = _counted(rule, variable, value, sides, line)
            assignments, pays = [*assignments, *block], substitute(pays, {variable: 0})
        else:
            raise _Unsuited
    return ((VALUE, VALUE + DISCOUNT * _mean(pays, sides, line)), *assignments), count


class _Form(NamedTuple):
    sides: dict[Expr, int]
    blocks: list[dict[bool, Block]]
    """Each event's block for today (True), and for its later dates."""
    counts: dict[int, _Count]
    """The counts, by the place of the event that keeps each."""


@functools.lru_cache(maxsize=256)
def _form(rules: tuple[Rule, ...]) -> _Form | None:
    try:
        form = _Form(_sides(rules), [], {})
        for place, rule in enumerate(rules):
            block, count = _lowered(rule, form.sides, Line.at())
            form.blocks.append({False: block, True: _lowered(rule, form.sides, _TODAY)[0]})
            form.counts.update({place: count} if count else {})
    except _Unsuited:
        return None
    return form


def suits(program: Program) -> bool:
    """Whether the program can be integrated."""
    if program.paths_only:
        return False
    if program.continuous or program.has_choices or not program.finite_state or program.assets > 1:
        return False
    form = _form(tuple(without_stops(program)[0]))
    if form is None:
        return False
    counted = [program.events[place].times or () for place in form.counts]
    return len(counted) <= 1 and all(t[0] and len(t) <= _MOST_COUNTED_DATES for t in counted)


def count_instructions(program: Program) -> int:
    """What carrying its counts adds to each path of a program that suits."""
    form = _form(tuple(without_stops(program)[0]))
    assert form
    dates = (len(program.events[place].times or ()) for place in form.counts)
    return sum(_ENTRY_INSTRUCTIONS * n * (n + 1) // 2 for n in dates)


def standardising(tile_times: tuple[float, ...], expiry: float) -> Stage:
    """The stage that makes Z the noise at expiry, before any `Line` is read."""
    spread = sqrt(read(Plane.NOISE_VARIANCE)) + _NO_SPREAD
    block = (_PER_VARIANCE, 1 / spread), (Z, read(Plane.NOISE) / spread)
    return Stage(block, -1.0, {ROW.label: rows(tile_times, expiry)})


def stages(program: Program, market: Market, tile_times: tuple[float, ...]) -> list[Stage]:
    """The stages that leave the mean over Z of the program's value in VALUE."""
    rules, start = without_stops(program)
    form = _form(tuple(rules))
    assert form
    first = {_cut_of(f): side * (-_FAR if start[f] else _FAR) for f, side in form.sides.items()}
    listed = [standardising(tile_times, program.expiry)]
    for place, event in enumerate(program.events):
        for today, dates, terms in dated(program, event, market, tile_times):
            listed.append(Stage(form.blocks[place][today], dates, terms))
            if count := form.counts.get(place):
                steps = np.broadcast_to(evaluate(count.step, terms), len(dates))
                for entry, amount in enumerate([start[count.variable], *steps[:-1]]):
                    first[_cut_of(number(entry))] = 0.0 if count.side > 0 else 1.0
                    listed.append(_entry(count.side, entry, amount, dates))
    return [starting(first | {VALUE: 0.0}), *listed]


def _entry(side: int, entry: int, amount: float, dates: tuple[float, ...]) -> Stage:
    """What a count holds at first (entry 0) or gains on a date. It is still there for as long as
    Z has been on the growing side of every cut since, that date's included."""
    amounts = np.full(len(dates) - max(entry - 1, 0), amount)
    amounts[0] = 0 if entry else amount
    return Stage(_entry_block(side, entry), dates[-len(amounts) :], {_AMOUNT.label: amounts})


@functools.lru_cache(maxsize=2 * _MOST_COUNTED_DATES)
def _entry_block(side: int, entry: int) -> Block:
    edge = _cut_of(number(entry))  # as a chance
    low, high = (maximum(_LOW, edge), _HIGH) if side > 0 else (_LOW, minimum(_HIGH, edge))
    paid = VALUE + _AMOUNT * _RATE * maximum(high - low, 0)
    return (VALUE, paid), (edge, (maximum if side > 0 else minimum)(edge, _RESET))
