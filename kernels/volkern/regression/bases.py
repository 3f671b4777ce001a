"""The functions of the state on which a regression is run, as native/regression/basis.hpp takes
them: a family of functions for each coordinate, and which products of those are the terms."""

import enum
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices import native
from volkern.devices.device import TEAM, Array, Device, Launch, resident, teams_for
from volkern.regression.frames import Score

MOST_SCORE = 4.5
"""The deviations from the mean beyond which a basis takes a coordinate to stand still."""

_ONES, _FIRST_FUNCTION = native.constant("kOnesRow"), native.constant("kFirstFunctionRow")
_NO_SCORE = Score(0, 0.0, 0.0, 0.0, 0.0)


class Kind(enum.IntEnum):
    CHEBYSHEV = native.constant("kChebyshev")
    POWERS = native.constant("kPowersOfScore")
    """These two start at order 1, and a term need not have one of them as a factor."""
    LAGUERRE = native.constant("kLaguerre")
    SPLINES = native.constant("kSplines")
    """Every term has one function from such a family, and it adds nothing to the term's order."""


class Family(NamedTuple):
    kind: Kind
    size: int


class Terms(NamedTuple):
    """Every product of at most one function from each family, up to a total order."""

    scores: Sequence[Score]
    families: tuple[Family, ...]
    """The family of each score."""
    degree: int

    @property
    def size(self) -> int:
        return _products(self.families, self.degree).terms


class _Products(NamedTuple):
    steps: NDArray[np.int32]
    """A row for each struct RowProduct."""
    terms: int
    rows: int


@functools.lru_cache(maxsize=64)
def _products(families: tuple[Family, ...], degree: int) -> _Products:
    """The products that build the terms. In sorted order, each term shares all that it can with
    the one before, so the products in hand form a stack."""
    terms: list[tuple[tuple[int, ...], int]] = [((), 0)]  # the rows of its factors, and its order
    row = _FIRST_FUNCTION
    for kind, size in families:
        if kind in (Kind.LAGUERRE, Kind.SPLINES):
            terms = [((*rows, row + n), order) for rows, order in terms for n in range(size)]
        else:
            terms += [
                ((*rows, row + n), order + n + 1)
                for rows, order in terms
                for n in range(min(size, degree - order))
            ]
        row += size
    steps, last = [], tuple[int, ...]()
    for term, factors in enumerate(sorted(rows or (_ONES,) for rows, _ in terms)):
        shared = len(list(itertools.takewhile(bool, map(int.__eq__, last, factors))))
        for depth in range(shared, len(factors)):
            left, whole = row + depth - 1 if depth else _ONES, depth == len(factors) - 1
            steps.append((row + depth, left, factors[depth], term if whole else -1))
        last = factors
    return _Products(np.array(steps, np.int32), len(terms), 1 + max(step[0] for step in steps))


class Bases(NamedTuple):
    """The terms of every date, as the arrays of the kernels' struct Bases."""

    dates: Array
    families: Array
    products: Array
    rows: int
    """The rows that a team works in."""

    @classmethod
    def of(cls, by_date: Sequence[Terms]) -> "Bases":
        shapes = {terms[1:]: _products(*terms[1:]) for terms in by_date}
        counts = [len(products.steps) for products in shapes.values()]
        ends = itertools.pairwise(itertools.accumulate(counts, initial=0))
        spans, dates = dict(zip(shapes, ends, strict=True)), []
        families: list[dict[str, Any]] = []
        for terms in by_date:
            dates.append((len(families), len(families) + len(terms.scores), *spans[terms[1:]]))
            families += [
                {"score": score._asdict(), "kind": kind, "count": size}
                for score, (kind, size) in zip(terms.scores, terms.families, strict=True)
            ]
        steps = np.concatenate([products.steps for products in shapes.values()])
        rows = max(products.rows for products in shapes.values())
        table = native.layout("Family").table(families, address=id)  # it holds no pointer
        return cls(np.array(dates, np.int32), table, steps, rows)

    def on(self, device: Device) -> dict[str, Array]:
        """The kernels' struct Bases."""
        return {name: device.xp.asarray(getattr(self, name)) for name in self._fields[:3]}


class Designer:
    """Evaluates the terms of any date on up to `paths` paths."""

    def __init__(self, device: Device, by_date: Sequence[Terms], paths: int) -> None:
        self._device, self._sizes = device, [terms.size for terms in by_date]
        self.bases, under_way = Bases.of(by_date), resident(device, teams_for(paths))
        self._fields = {
            "bases": self.bases.on(device),
            "scratch": device.xp.empty((under_way, self.bases.rows, TEAM), np.float32),
            "scratch_rows": self.bases.rows,
            "resident_teams": under_way,
        }

    def fields(self, k: int, coordinates: Array, design: Array, count: int) -> dict[str, Any]:
        """The kernels' struct BasisDesign, for `count` paths of date k."""
        fields = {"date": k, "coordinates": coordinates, "design": design, "count": count}
        sizes = {"columns": coordinates.shape[1], "design_columns": design.shape[1]}
        return self._fields | fields | sizes

    def __call__(self, k: int, coordinates: Array) -> Array:
        """The [term, path] design of date k, from [coordinate, path]."""
        xp, count = self._device.xp, coordinates.shape[1]
        design = xp.empty((self._sizes[k], count), np.float32)
        fields = self.fields(k, xp.ascontiguousarray(coordinates), design, count)
        self._device.run(teams_for(count), Launch("basis_design", fields))
        return design


def polynomials(scores: Sequence[Score], degree: int) -> Terms:
    return Terms(scores, (Family(Kind.CHEBYSHEV, degree),) * len(scores), degree)


def parabolas(scores: Sequence[Score]) -> Terms:
    """Powers of the scores themselves. Drawing them in would bend the slopes read off a fit."""
    return Terms(scores, (Family(Kind.POWERS, 2),) * len(scores), 2)


@dataclass(frozen=True)
class Polynomial:
    degree: int | None
    name = "polynomial"

    lags = 0
    variance = True
    """Whether the rule sees the variances."""

    def _degree(self, states: int) -> int:
        return self.degree or {1: 5, 2: 5, 3: 4, 4: 4}.get(states, 3 if states < 9 else 2)

    def size(self, states: int) -> int:
        return math.comb(states + self._degree(states), states)

    def terms(self, scores: Sequence[Score]) -> Terms:
        return polynomials(scores, self._degree(len(scores)))


@dataclass(frozen=True)
class Lagged(Polynomial):
    """Past spots are further coordinates (Nickleach, 4.4), and may stand in for the variance."""

    variance: bool = False
    lags: int = 1
    name = "lagged"


@dataclass(frozen=True)
class Laguerre:
    """Every product of exp(-x / 2) L_n(x) over the states, as in Hu and in Kouritzin and MacKay.
    x runs from 0 to about 5 over the paths, where the functions differ most."""

    functions: int
    name = "laguerre"

    lags = 0
    variance = True

    def size(self, states: int) -> int:
        return int(self.functions**states)

    def terms(self, scores: Sequence[Score]) -> Terms:
        return Terms(scores, (Family(Kind.LAGUERRE, self.functions),) * len(scores), 0)


@dataclass(frozen=True)
class Spline:
    """Cubic B-splines in the spot (Nickleach, 4.2.2), each times a parabola in the rest."""

    knots: int
    name = "spline"

    lags = 0
    variance = True

    def size(self, states: int) -> int:
        return (self.knots + 4) * math.comb(states + 1, 2)

    def terms(self, scores: Sequence[Score]) -> Terms:
        rest = polynomials(scores[1:], 2).families
        return Terms(scores or [_NO_SCORE], (Family(Kind.SPLINES, self.knots + 4), *rest), 2)


Basis = Polynomial | Laguerre | Spline
BASES: dict[str, Any] = {kind.name: kind for kind in (Polynomial, Laguerre, Spline, Lagged)}
