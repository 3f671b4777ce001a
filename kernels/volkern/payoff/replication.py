"""Payoffs that have a formula, as data. They give both `fourier` its prices and paths their
controls. Throughout, x(t) = log(spot / Market.forward(t)) with no cash dividends."""

import enum
import functools
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

Mix: TypeAlias = tuple[tuple[float, float], ...]
"""A weighted sum of x at several times, as (time, weight) pairs."""


class Shape(enum.Enum):
    """What a term pays, for X its underlying and Y its numeraire less its damping."""

    MEAN = "exp(Y)"
    PUT = "exp(Y) max(level - exp(X), 0)"
    BELOW = "exp(Y) if exp(X) < level"
    SQUARE = "(X + level)^2, for X the change in x between two times"


class Term(NamedTuple):
    amount: float
    shape: Shape
    underlying: Mix = ()
    level: float = 0.0
    numeraire: Mix = ()
    damping: Mix = ()
    """A weighted sum of the integral of the variance, in place of x, at two times at most."""


@dataclass(frozen=True)
class Replication:
    """Cash and terms, in today's money."""

    cash: float = 0.0
    terms: tuple[Term, ...] = ()
    asset: int = 0
    """Whose x its terms are on."""

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        """Planning looks a replication up many times, and it may have hundreds of terms."""
        numbers = ((t.amount, t.level, t.underlying, t.numeraire, t.damping) for t in self.terms)
        return hash((self.cash, self.asset, *numbers))  # no text, whose hash differs by process

    def __add__(self, other: Self) -> Self:
        return type(self)(self.cash + other.cash, self.terms + other.terms)

    def __rmul__(self, factor: float) -> Self:
        terms = (term._replace(amount=factor * term.amount) for term in self.terms if factor)
        return type(self)(factor * self.cash, tuple(terms), self.asset)

    def in_units_of(self, numeraire: Mix, damping: Mix = ()) -> Self:
        """The payoff times exp(numeraire - damping). It must be `bare`."""
        assert self.bare
        terms = (Term(self.cash, Shape.MEAN), *self.terms)
        scaled = tuple(term._replace(numeraire=numeraire, damping=damping) for term in terms)
        return type(self)(0.0, scaled, self.asset)

    @property
    def bare(self) -> bool:
        """Whether no term has a numeraire or a damping."""
        return not any(term.numeraire or term.damping for term in self.terms)


def holding(amount: float, numeraire: Mix) -> Replication:
    return Replication(terms=(Term(amount, Shape.MEAN, numeraire=numeraire),))


def put(forward: float, strike: float, underlying: Mix, numeraire: Mix = ()) -> Replication:
    """exp(numeraire) max(strike - forward exp(underlying), 0), not discounted."""
    if strike <= 0:
        return Replication()
    return Replication(terms=(Term(forward, Shape.PUT, underlying, strike / forward, numeraire),))
