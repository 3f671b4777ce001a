"""Runs the induction at several sizes, and tells the controller what each one's error is."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device
from volkern.executors import Chunk
from volkern.methods.conditional_pde import induction, sizes
from volkern.methods.conditional_pde.layout import Layout, Load
from volkern.methods.conditional_pde.runs import REFINEMENTS
from volkern.methods.conditional_pde.solve import Readout
from volkern.methods.conditional_pde.trial import Trial
from volkern.methods.crossings import with_crossings
from volkern.methods.terms import Growth, Size, total
from volkern.methods.valuation import Result, Valuation


class PdePlan:
    def __init__(
        self, valuations: Sequence[Valuation], device: Device, layout: Layout | None = None
    ) -> None:
        self._valuations, self._device = valuations, device
        self._layout = layout or sizes.first_layout(valuations)
        self._trial = Trial(valuations, self._layout)
        self._loads: dict[tuple[int, ...], Load] = {}

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        yield induction.chunks(self._trial.solves(), self._device)

    def merge(self, result: list[Readout]) -> None:
        self._trial.merge(result)

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._valuations))]

    def _result(self, which: int) -> Result:
        valuation, layout, trial = self._valuations[which], self._layout, self._trial
        measured, named, across = trial.measure(which)
        values = np.append(max(measured[0], trial.least_price(which)), measured[1:])
        parts = {size: float(named[size].errors[0]) for size in REFINEMENTS}
        parts["dates"] += float(named["start"].errors[0])
        details = {
            "variant": "transfer",
            "grid": layout.grid.size,
            "variance_nodes": math.prod(layout.nodes.counts),
            "dates": len(layout.dates(4)) - 1,
            "bias_parts": parts,
        }
        terms = with_crossings(named.values(), valuation, values, across)
        result = Result(values, np.zeros_like(values), total(terms), details, terms=terms)
        if valuation.surface:
            result = replace(result, surface=trial.surface(which, result.errors[0]))
        if valuation.boundary:
            boundary, notices = trial.boundary(which)
            result = replace(result, boundary=boundary, notices=notices)
        return result

    def sizes(self) -> Mapping[str, Size]:
        return self._layout.growing(fixed_grid=bool(self._valuations[0].options.grid))

    def work(self, kept: Mapping[int, Valuation], growth: Growth) -> float:
        if (key := tuple(kept)) not in self._loads:
            self._loads[key] = Load.of([*kept.values()])
        return self._layout.work(self._loads[key], self._layout.grown(growth))

    def grown(self, kept: Mapping[int, Valuation], growth: Growth) -> Self:
        valuations = [*kept.values()]
        layout = Layout.of(valuations, self._layout.grown(growth))
        return type(self)(valuations, self._device, layout)
