"""Replications on paths, as controls. Their terms are on x itself, so no market enters.

Under a leverage function x has no formulas. Controls then run on its twin: the path that the same
draws give under a flat leverage.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from volkern.paths.payoffs.conditioned import Line
from volkern.paths.payoffs.plain import starting
from volkern.paths.payoffs.reading import ROW, read, rows
from volkern.paths.tile import Plane
from volkern.payoff import ramps
from volkern.payoff.code import Block, Stage
from volkern.payoff.expressions import ZERO, Expr, exp, log, maximum, normal, real, term, total
from volkern.payoff.replication import Mix, Replication, Shape, Term

_SUMMING, _PAYING, _MULTIPLYING = 1e9, 2e9, 3e9  # positions after every date
_SHORT = 2  # a mix of no more times than this is read where it is needed, and takes no register
_PLANES = Plane.LOG_RETURN, Plane.NOISE_VARIANCE  # a mix takes the first, and its line both
_AMOUNT, _LEVEL, _WEIGHT = (term(("control", name)) for name in ("amount", "level", "weight"))
_REACH = term(("control", "reach"))


class Martingale(Replication):
    """A control on the levered path itself. Under any leverage, each term has a mean of 1."""


def value(control: int) -> Expr:
    """The variable in which a control's payoff is left."""
    return real(("control", control))


def _flat(asset: int) -> Expr:
    """The leverage of an asset's twin."""
    return term(("control", "flat leverage", asset))


class _Path(NamedTuple):
    """The path that a control is on."""

    asset: int
    is_twin: bool

    def read(self, plane: Plane, row: Expr = ROW) -> Expr:
        if not self.is_twin:
            return read(plane, self.asset, row)
        flat, integrated = _flat(self.asset), read(Plane.UNLEVERED_INTEGRATED, self.asset, row)
        x = flat * read(Plane.UNLEVERED, self.asset, row) + 0.5 * flat * (1 - flat) * integrated
        planes = {Plane.LOG_RETURN: x, Plane.GROWTH: exp(x)}
        return flat * flat * integrated if plane is Plane.INTEGRATED else planes[plane]


class _Kind(NamedTuple):
    """Terms of one kind share a block. A mix is given by its length, or by its variable."""

    control: int
    path: _Path
    shape: Shape
    underlying: int | Expr
    numeraire: int | Expr
    damping: int | Expr
    holds_spot: bool
    """Whether the numeraire is the spot on one date, which the tile has ready."""
    conditioned: bool
    ramped: bool


def stages(
    controls: Sequence[Replication],
    tile_times: tuple[float, ...],
    levels: tuple[float, ...] = (),
    reach: float = 0.0,
    *,
    conditioned: bool,
) -> list[Stage]:
    """The stages that leave each control's payoff in its `value`. `levels` are the twins'
    leverages. With a `reach`, a jump at a level is a ramp that spans it either way. If
    `conditioned`, they are integrated over the normal variable of conditioned.py."""
    paths = [
        _Path(control.asset, bool(levels) and not isinstance(control, Martingale))
        for control in controls
    ]
    sums: dict[tuple[_Path, Mix], Expr] = {}
    kinds: dict[_Kind, dict[Hashable, list[float]]] = defaultdict(lambda: defaultdict(list))
    multiples = _multiples(controls, conditioned=conditioned)
    for place, control in enumerate(controls):
        if place in multiples:
            continue
        for part in map(_without_today, control.terms):
            constants: dict[Hashable, float] = {
                _AMOUNT.label: part.amount,
                _LEVEL.label: part.level,
            }
            forms: list[int | Expr] = []
            for role, mix in enumerate((part.underlying, part.numeraire, part.damping)):
                if len(mix) > _SHORT:
                    forms.append(sums.setdefault((paths[place], mix), real(("mix", len(sums)))))
                    continue
                forms.append(len(mix))
                for i, (time, weight) in enumerate(mix):
                    constants |= {("row", role, i): time, ("weight", role, i): weight}
            holds_spot = [weight for _, weight in part.numeraire] == [1.0]
            underlying, numeraire, damping = forms
            kind = _Kind(
                place,
                paths[place],
                part.shape,
                underlying,
                numeraire,
                damping,
                holds_spot,
                conditioned,
                bool(reach),
            )
            for name, constant in constants.items():
                kinds[kind][name].append(constant)
    first = {value(place): control.cash for place, control in enumerate(controls)}
    planes = _PLANES[: 1 + conditioned]
    first |= {_summed(variable, plane): 0.0 for variable in sums.values() for plane in planes}
    listed = [starting(first)]
    for (path, mix), variable in sums.items():
        times, weights = np.transpose(mix)
        terms = {ROW.label: rows(tile_times, times), _WEIGHT.label: weights}
        listed.append(Stage(_summing(variable, path, planes), np.full(len(mix), _SUMMING), terms))
    for kind, columns in kinds.items():
        arrays: dict[Any, Any] = {name: np.array(column) for name, column in columns.items()}
        arrays |= {name: rows(tile_times, t) for name, t in arrays.items() if name[0] == "row"}
        listed.append(Stage(_paying(kind), np.full(len(arrays[_AMOUNT.label]), _PAYING), arrays))
    for place, other in multiples.items():
        part, path = controls[place].terms[0], paths[place]
        power, decay = (mix[0][1] if mix else 0.0 for mix in (part.numeraire, part.damping))
        [(time, _)] = part.numeraire or part.damping
        terms = {ROW.label: rows(tile_times, time), _WEIGHT.label: power, _LEVEL.label: decay}
        exponent = _WEIGHT * path.read(Plane.LOG_RETURN) if power else ZERO
        exponent -= _LEVEL * path.read(Plane.INTEGRATED) if decay else ZERO
        listed.append(Stage(((value(place), value(other) * exp(exponent)),), _MULTIPLYING, terms))
    flats = {_flat(asset).label: level for asset, level in enumerate(levels)}
    return [stage._replace(terms={**stage.terms, **flats, _REACH.label: reach}) for stage in listed]


def _multiples(controls: Sequence[Replication], *, conditioned: bool) -> dict[int, int]:
    """The controls that are another one times a power of the spot and a damping on one date, with
    that one's place. A power does not come out of an integral over Z."""
    bare, multiples = [i for i, control in enumerate(controls) if control.bare], {}
    for place, control in enumerate(controls):
        if len(control.terms) < 2 or (conditioned and control.terms[0].numeraire):
            continue
        numeraire, damping = control.terms[0].numeraire, control.terms[0].damping
        times = {time for time, _ in numeraire + damping}
        for other in bare if len(times) == 1 and all(times) else ():
            if controls[other].in_units_of(numeraire, damping) == control:
                multiples[place] = other
    return multiples


def _without_today(part: Term) -> Term:
    """The same term with no mention of today, when x is 0."""
    mixes = part.underlying, part.numeraire, part.damping
    underlying, numeraire, damping = (tuple(pair for pair in mix if pair[0]) for mix in mixes)
    return Term(part.amount, part.shape, underlying, part.level, numeraire, damping)


def _summed(mix: Expr, plane: Plane) -> Expr:
    """The variable that holds a long mix of one plane."""
    return real((mix, plane))


@functools.lru_cache(maxsize=256)
def _summing(mix: Expr, path: _Path, planes: tuple[Plane, ...]) -> Block:
    sums = ((_summed(mix, plane), path.read(plane)) for plane in planes)
    return tuple((variable, variable + _WEIGHT * part) for variable, part in sums)


def _mix(form: int | Expr, role: int, path: _Path, plane: Plane = Plane.LOG_RETURN) -> Expr:
    if isinstance(form, Expr):
        return _summed(form, plane)
    parts = (path.read(plane, term(("row", role, i))) for i in range(form))
    return total(term(("weight", role, i)) * part for i, part in enumerate(parts))


@functools.lru_cache(maxsize=256)
def _paying(kind: _Kind) -> Block:
    damping = _mix(kind.damping, 2, kind.path, Plane.INTEGRATED)
    unit = (_conditioned_unit if kind.conditioned else _unit)(kind, damping)
    return ((value(kind.control), value(kind.control) + _AMOUNT * unit),)


def _unit(kind: _Kind, damping: Expr) -> Expr:
    numeraire = exp(_mix(kind.numeraire, 1, kind.path) - damping)
    if kind.holds_spot and damping == ZERO:
        numeraire = kind.path.read(Plane.GROWTH, term(("row", 1, 0)))
    if kind.shape is Shape.MEAN:
        return numeraire
    underlying = _mix(kind.underlying, 0, kind.path)
    if kind.shape is Shape.BELOW and kind.ramped:
        return numeraire * ramps.rising((log(_LEVEL) - underlying) / _REACH)
    if kind.shape is Shape.BELOW:
        return numeraire * ~(underlying >= log(_LEVEL))
    assert kind.shape is Shape.PUT
    return numeraire * maximum(_LEVEL - exp(underlying), 0)


def _conditioned_unit(kind: _Kind, damping: Expr) -> Expr:
    line, numeraire = (
        Line.of(*(_mix(form, role, kind.path, plane) for plane in _PLANES))
        for role, form in enumerate((kind.underlying, kind.numeraire))
    )
    numeraire = numeraire._replace(rest=numeraire.rest - damping)
    if kind.shape is Shape.MEAN:
        return numeraire.mean()
    mass = exp(-damping)
    if kind.numeraire != 0:  # under which Z has the numeraire's loading as its mean
        mass, line = (
            numeraire.mean(),
            line._replace(rest=line.rest + line.loading * numeraire.loading),
        )
    cut = line.cut(_LEVEL)
    if kind.shape is Shape.BELOW:
        return mass * normal(cut)
    return mass * (_LEVEL * normal(cut) - line.mean() * normal(cut - line.loading))
