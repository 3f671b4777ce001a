"""The functions of the state on which an exercise rule is regressed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from volkern.devices.device import Array, Device, Floats

_FRAMED = 8192  # paths that are enough to place a frame


class Frame(NamedTuple):
    """Where the fitted paths lay on one date."""

    means: Floats
    deviations: Floats

    @classmethod
    def of(cls, device: Device, rows: Array) -> Self:
        rows = rows[:, :: 1 + rows.shape[1] // _FRAMED]
        means = rows.sum(axis=1, dtype=np.float64) / rows.shape[1]
        squares = ((rows - means[:, None]) ** 2).sum(axis=1) / rows.shape[1]
        found = device.to_host(device.xp.stack([means, squares]))
        return cls(found[0], np.sqrt(found[1]))

    @property
    def moving(self) -> list[int]:
        """A state that all paths share, such as a constant variance, tells nothing."""
        return [
            i
            for i, (mean, spread) in enumerate(zip(*self, strict=True))
            if spread > 1e-5 * abs(mean) + 1e-9
        ]

    def scores(self, xp: Any, rows: Array, most: float = 4.5) -> list[Array]:
        means, deviations = self.means.tolist(), self.deviations.tolist()
        return [xp.clip((rows[i] - means[i]) / deviations[i], -most, most) for i in self.moving]


def _products(xp: Any, like: Array, families: Sequence[Sequence[Array]], degree: int) -> Array:
    """Every product of one function from each family, up to a total order."""
    terms = [(0, None)]
    for family in families:
        terms += [
            (order + own, function if term is None else term * function)
            for order, term in terms
            for own, function in enumerate(family, 1)
            if order + own <= degree
        ]
    return xp.stack([xp.zeros_like(like) + 1, *(term for _, term in terms[1:])])


def _chebyshev(xp: Any, score: Array, degree: int) -> list[Array]:
    """Of a score drawn into (-1, 1), so that no path far out can swing the fit."""
    x = score / xp.sqrt(4 + score * score)
    rows, twice = [1, x], 2 * x
    while len(rows) <= degree:
        rows.append(twice * rows[-1] - rows[-2])
    return rows[1:]


def polynomials(xp: Any, rows: Array, frame: Frame, degree: int) -> Array:
    families = [_chebyshev(xp, score, degree) for score in frame.scores(xp, rows)]
    return _products(xp, rows[0], families, degree)


def parabolas(xp: Any, rows: Array, frame: Frame) -> Array:
    """In the states themselves. Drawing them in would bend the slopes that are read off a fit."""
    return _products(xp, rows[0], [[z, z * z] for z in frame.scores(xp, rows)], 2)


@dataclass(frozen=True)
class Polynomial:
    degree: int | None
    name = "polynomial"

    lags = 0

    def _degree(self, states: int) -> int:
        return self.degree or {1: 5, 2: 5, 3: 4, 4: 4}.get(states, 3 if states < 9 else 2)

    def size(self, states: int) -> int:
        return math.comb(states + self._degree(states), states)

    def __call__(self, xp: Any, rows: Array, frame: Frame) -> Array:
        """[term, path], from [coordinate, path]."""
        return polynomials(xp, rows, frame, self._degree(len(frame.moving)))


@dataclass(frozen=True)
class Lagged(Polynomial):
    """Past spots are further coordinates (Nickleach, 4.4), and may stand in for the variance."""

    variance: bool
    lags: int = 1
    name = "lagged"


@dataclass(frozen=True)
class Laguerre:
    """Every product of exp(-x / 2) L_n(x) over the states, as in Hu and in Kouritzin and MacKay.
    x runs from 0 to about 5 over the paths, where the functions differ most."""

    functions: int
    name = "laguerre"

    lags = 0

    def size(self, states: int) -> int:
        return int(self.functions**states)

    def __call__(self, xp: Any, rows: Array, frame: Frame) -> Array:
        terms = [xp.zeros_like(rows[0]) + 1]
        for score in frame.scores(xp, rows):
            x = 2.5 + 2.5 * score / xp.sqrt(4 + score * score)
            own = [xp.exp(-x / 2), xp.exp(-x / 2) * (1 - x)]
            for n in range(1, self.functions - 1):
                own.append(((2 * n + 1 - x) * own[-1] - n * own[-2]) / (n + 1))
            terms = [a * b for a, b in itertools.product(terms, own[: self.functions])]
        return xp.stack(terms)


@dataclass(frozen=True)
class Spline:
    """Cubic B-splines in the spot (Nickleach, 4.2.2), each times a parabola in the rest."""

    knots: int
    name = "spline"

    lags = 0

    def size(self, states: int) -> int:
        return (self.knots + 4) * math.comb(states + 1, 2)

    def __call__(self, xp: Any, rows: Array, frame: Frame) -> Array:
        first, *rest = frame.scores(xp, rows) or [0 * rows[0]]
        place = (0.5 + first / xp.sqrt(4 + first * first) / 2) * (self.knots + 1)
        gaps = xp.abs(xp.stack([place - centre for centre in range(-1, self.knots + 3)]))
        splines = xp.maximum(2 - gaps, 0) ** 3 / 6 - xp.maximum(1 - gaps, 0) ** 3 * (2 / 3)
        others = _products(xp, first, [_chebyshev(xp, score, 2) for score in rest], 2)
        return (splines[:, None] * others).reshape(-1, len(first))


Basis = Polynomial | Laguerre | Spline
BASES: dict[str, Any] = {kind.name: kind for kind in (Polynomial, Laguerre, Spline, Lagged)}
