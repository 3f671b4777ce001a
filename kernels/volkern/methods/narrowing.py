"""Refines a grid only for the outputs that still miss their tolerance.

Most Greeks take solves of their own. One that is done keeps its value and its error, so that the
work goes to the others, and a finer round's bad luck cannot undo it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods import crossings
from volkern.methods.terms import Growth, Size, Term, total
from volkern.methods.valuation import Result, Valuation

_Places = NDArray[np.intp]
_WORTH_SHRINKING = 1 / 8  # of a lasting error that is itself past the tolerance


class Round(Protocol):
    """A `Plan` for one round, whose next one may be for fewer outputs. `kept` holds what is left of
    each valuation, by its place."""

    def rounds(self) -> Iterator[Iterable[Chunk]]: ...

    def merge(self, result: Any) -> None: ...

    def results(self) -> list[Result]: ...

    def sizes(self) -> Mapping[str, Size]: ...

    def work(self, kept: Mapping[int, Valuation], growth: Growth) -> float: ...

    def grown(self, kept: Mapping[int, Valuation], growth: Growth) -> "Round": ...


class NarrowingPlan:
    def __init__(
        self,
        first: Callable[[Sequence[Valuation], Device], Round],
        valuations: Sequence[Valuation],
        device: Device,
    ) -> None:
        self._round, self._valuations = first(valuations, device), list(valuations)
        self._results: list[Result] = []
        self._shortness = 1.0
        self._left: dict[int, Valuation] = {}
        """What the next round would solve of each valuation, once that is asked for."""

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        return self._round.rounds()

    def merge(self, result: Any) -> None:
        self._round.merge(result)

    def results(self) -> list[Result]:
        latest = self._round.results()
        if self._results:
            latest = list(map(_updated, self._valuations, self._results, latest))
        self._results = latest
        return latest

    def sizes(self) -> Mapping[str, Size]:
        can_shorten = self._shortness < crossings.MOST_SHORTNESS
        shortness = {crossings.SHORTNESS: crossings.SIZE} if can_shorten else {}
        return {**self._round.sizes(), **shortness}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return self._round.work(self._narrowed(kept), growth)

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        if factor := growth.get(crossings.SHORTNESS):
            self._shortness, self._left = self._shortness * factor, {}
            for which in kept:
                for output in crossings.waiting(self._results[which].terms):
                    shorter = crossings.shortened(self._valuations[which], output, self._shortness)
                    self._valuations[which] = shorter
        self._round, self._left = self._round.grown(self._narrowed(kept), growth), {}
        self._valuations = [self._valuations[which] for which in kept]
        self._results = [self._results[which] for which in kept]
        return self

    def _narrowed(self, kept: Sequence[int]) -> dict[int, Valuation]:
        for which in set(kept) - set(self._left):
            valuation = self._valuations[which]
            self._left[which] = _only(valuation, _unfinished(valuation, self._results[which]))
        return {which: self._left[which] for which in kept}


def _unfinished(valuation: Valuation, result: Result) -> _Places:
    """The price, and the Greeks that miss their tolerance and have much to gain. If nothing misses,
    the driver wants more than the tolerances, and it is all of them."""
    allowed = valuation.allowed(result.values)
    shrinking = sum(term.errors for term in result.terms if term.orders)
    lasting, misses = result.errors - shrinking, result.errors > allowed
    gains = misses & ((lasting < allowed) | (shrinking > _WORTH_SHRINKING * lasting))
    return np.union1d(0, np.flatnonzero(gains | ~misses.any()))


def _only(valuation: Valuation, outputs: _Places) -> Valuation:
    """Some of a valuation's outputs, with just the scenarios that they take."""
    weights, checks = valuation.weights[outputs], valuation.checks[outputs]
    taken = np.flatnonzero(weights.any(axis=0) | checks.any(axis=0))
    return replace(
        valuation,
        scenarios=tuple(valuation.scenarios[place] for place in taken),
        weights=weights[:, taken],
        checks=checks[:, taken],
        units=valuation.units[outputs],
        aims=None if valuation.aims is None else valuation.aims[outputs],
        restated=None,
    )


def _updated(valuation: Valuation, earlier: Result, latest: Result) -> Result:
    """A whole result, from the one before and a round for the outputs that it left unfinished."""
    solved = _unfinished(valuation, earlier)

    def in_place(parts: Floats) -> Floats:
        whole = np.zeros(len(earlier.values))
        whole[solved] = parts
        return whole

    allowed = valuation.allowed(earlier.values)
    is_undone = (earlier.errors <= allowed) & (in_place(latest.errors) > allowed)
    is_new = (in_place(np.ones(len(solved))) > 0) & ~is_undone
    terms = [Term(np.where(is_new, in_place(parts), 0), orders) for parts, orders in latest.terms]
    terms += [Term(np.where(is_new, 0, parts), orders) for parts, orders in earlier.terms]
    with_boundary = latest if latest.boundary else earlier
    return replace(
        latest,
        values=np.where(is_new, in_place(latest.values), earlier.values),
        stderrs=earlier.stderrs,
        biases=total(terms),
        terms=terms,
        boundary=with_boundary.boundary,
        notices=with_boundary.notices,
    )
