"""Measures a scheme's bias against the default scheme.

Halving the step does not show a cut series, a short chain, a cache, a stopping level, or a fix
that converges to the wrong limit. The gap to an answer whose own error is known shows them all.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.monte_carlo.options import PathOptions
from volkern.methods.monte_carlo.plan import MonteCarloPlan
from volkern.methods.valuation import Result, Valuation

_SHARE = 0.25  # of the error that the reference may take


class ComparedPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._chosen = MonteCarloPlan(valuations, device)
        self._reference = MonteCarloPlan(
            [
                replace(
                    valuation,
                    options=PathOptions.default(valuation.base.model),
                    seed=valuation.seed ^ 1 << 63,
                )
                for valuation in valuations
            ],
            device,
        )
        self._running = self._reference

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        for plan in (self._reference, self._chosen):
            self._running = plan
            yield from plan.rounds()
        for tally, result in zip(self._chosen.tallies, self._reference.results(), strict=True):
            tally.reference = result

    def merge(self, result: Any) -> None:
        self._running.merge(result)

    def interim(self) -> tuple[float, Result] | None:
        return self._chosen.interim()

    def results(self) -> list[Result]:
        return self._chosen.results()

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        results, references = self._chosen.results(), self._reference.results()
        wanted = {
            place: _SHARE * np.maximum(errors, self._floor(results[place]))
            for place, errors in allowed.items()
        }
        rough = any((references[place].errors > wanted[place]).any() for place in allowed)
        for plan in (self._chosen, self._reference):
            plan.tallies = [plan.tallies[place] for place in allowed]
        if rough and self._reference.refined(dict(enumerate(wanted.values()))):
            return self
        return self if self._chosen.refined(dict(enumerate(allowed.values()))) else None

    def _floor(self, result: Result) -> Floats:
        """The noise that will be left once the paths that the user gave have been run."""
        paths = self._chosen.tallies[0].valuation.options.paths
        return 3 * result.stderrs * (np.sqrt(result.details["paths"] / paths) if paths else 0)
