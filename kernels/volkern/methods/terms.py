"""An error as a list of terms, each with the sizes that shrink it."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from volkern.devices.device import Floats

Growth = Mapping[str, float]
"""The factor by which each size grows. One that is left out stays as it is."""


class Term(NamedTuple):
    """One part of the errors of a valuation's outputs."""

    errors: Floats
    """Its part of each output's error, [output]."""
    orders: Mapping[str, float] = {}
    """The power of each size with which it falls. With none, it lasts whatever the sizes."""


class Size(NamedTuple):
    """How a size may grow from one round to the next."""

    step: float = 2**0.25
    """It grows by a power of this factor."""
    most: float = 4.0
    """The largest factor over which its orders are trusted."""
    restarts: bool = False
    """Whether growing it discards all the work that is done, so that it had best come early."""


def total(terms: Iterable[Term]) -> Floats:
    first, *others = (term.errors for term in terms)
    return sum(others, first)
