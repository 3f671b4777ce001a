"""Replications on paths, as controls. Their terms are on x itself, so no market enters."""

import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.paths.payoffs.conditioned import Line
from volkern.paths.payoffs.plain import starting
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.tile import Plane
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import Expr, exp, log, maximum, normal, real, term, total
from volkern.payoff.replication import Mix, Replication, Shape, Term

_SUMMING, _PAYING = 1e9, 2e9  # positions after every date
_SHORT = 2  # a mix of no more times than this is read where it is needed, and takes no register
_AMOUNT, _LEVEL, _WEIGHT = (term(("control", name)) for name in ("amount", "level", "weight"))


def value(control: int) -> Expr:
    """The variable in which a control's payoff is left."""
    return real(("control", control))


class _Kind(NamedTuple):
    """Terms of one kind share a block. A mix is given by its length, or by its variable."""

    control: int
    asset: int
    shape: Shape
    underlying: int | Expr
    numeraire: int | Expr
    holds_spot: bool
    """Whether the numeraire is the spot on one date, which the tile has ready."""
    conditioned: bool


def stages(
    controls: Sequence[Replication], tile_times: tuple[float, ...], conditioned_at: float | None
) -> list[Stage]:
    """The stages that leave each control's payoff in its `value`. Terms that look only at the time
    `conditioned_at` are integrated over its normal variable."""
    sums: dict[tuple[int, Mix], Expr] = {}
    kinds: dict[_Kind, dict[Hashable, list[float]]] = defaultdict(lambda: defaultdict(list))
    for place, control in enumerate(controls):
        for part in map(_without_today, control.terms):
            constants: dict[Hashable, float] = {
                _AMOUNT.label: part.amount,
                _LEVEL.label: part.level,
            }
            forms: list[int | Expr] = []
            for role, mix in enumerate((part.underlying, part.numeraire)):
                if len(mix) > _SHORT:
                    forms.append(sums.setdefault((control.asset, mix), real(("mix", len(sums)))))
                    continue
                forms.append(len(mix))
                for i, (time, weight) in enumerate(mix):
                    constants |= {("row", role, i): time, ("weight", role, i): weight}
            conditioned = [time for time, _ in part.underlying + part.numeraire] == [conditioned_at]
            holds_spot = [weight for _, weight in part.numeraire] == [1.0]
            kind = _Kind(
                place, control.asset, part.shape, forms[0], forms[1], holds_spot, conditioned
            )
            for name, constant in constants.items():
                kinds[kind][name].append(constant)
    first = {value(place): control.cash for place, control in enumerate(controls)}
    listed = [starting(first | dict.fromkeys(sums.values(), 0.0))]
    for (asset, mix), variable in sums.items():
        times, weights = np.transpose(mix)
        terms = {ROW.label: rows(tile_times, times), _WEIGHT.label: weights}
        listed.append(Stage(_summing(variable, asset), np.full(len(mix), _SUMMING), terms))
    for kind, columns in kinds.items():
        arrays: dict[Any, Any] = {name: np.array(column) for name, column in columns.items()}
        arrays |= {name: rows(tile_times, t) for name, t in arrays.items() if name[0] == "row"}
        listed.append(Stage(_paying(kind), np.full(len(arrays[_AMOUNT.label]), _PAYING), arrays))
    return listed


def _without_today(part: Term) -> Term:
    """The same term with no mention of today, when x is 0."""
    underlying, numeraire = (
        tuple(pair for pair in mix if pair[0]) for mix in (part.underlying, part.numeraire)
    )
    return Term(part.amount, part.shape, underlying, part.level, numeraire)


@functools.lru_cache(maxsize=256)
def _summing(variable: Expr, asset: int) -> Block:
    return ((variable, variable + _WEIGHT * read(Plane.LOG_RETURN, asset)),)


def _mix(form: int | Expr, role: int, asset: int) -> Expr:
    if isinstance(form, Expr):
        return form
    logs = (read(Plane.LOG_RETURN, asset, term(("row", role, i))) for i in range(form))
    return total(term(("weight", role, i)) * x for i, x in enumerate(logs))


@functools.lru_cache(maxsize=256)
def _paying(kind: _Kind) -> Block:
    unit = _conditioned_unit(kind.shape) if kind.conditioned else _unit(kind)
    return ((value(kind.control), value(kind.control) + _AMOUNT * unit),)


def _unit(kind: _Kind) -> Expr:
    numeraire = exp(_mix(kind.numeraire, 1, kind.asset))
    if kind.holds_spot:
        numeraire = read(Plane.GROWTH, kind.asset, term(("row", 1, 0)))
    if kind.shape is Shape.MEAN:
        return numeraire
    underlying = _mix(kind.underlying, 0, kind.asset)
    if kind.shape is Shape.BELOW:
        return numeraire * ~(underlying >= log(_LEVEL))
    assert kind.shape is Shape.PUT
    return numeraire * maximum(_LEVEL - exp(underlying), 0)


def _conditioned_unit(shape: Shape) -> Expr:
    role = 1 if shape is Shape.MEAN else 0
    power, (rest, loading) = term(("weight", role, 0)), Line.at(term(("row", role, 0)))
    line = Line(power * rest, power * loading)
    if shape is Shape.MEAN:
        return line.mean()
    cut = line.cut(_LEVEL)
    if shape is Shape.BELOW:
        return normal(cut)
    return _LEVEL * normal(cut) - line.mean() * normal(cut - line.loading)
