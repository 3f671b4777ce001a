"""Runs the induction at several sizes, and refines the ones whose errors are too large."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.conditional_pde import induction, sizes
from volkern.methods.conditional_pde.errors import PAIRS
from volkern.methods.conditional_pde.solve import Readout
from volkern.methods.conditional_pde.trial import Trial
from volkern.methods.valuation import Result, Valuation
from volkern.payoff import traits

_NUDGE = 1.01
_ORDERS = np.array([2.5, 4.0, 1.7])  # at which each error is expected to fall


class PdePlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._device, self._budget = device, sizes.budget(valuations)
        self._last_errors = [np.full(len(valuation.weights), np.inf) for valuation in valuations]
        self._last_values: list[Floats | None] = [None] * len(valuations)
        self._start(valuations, sizes.first_layout(valuations))

    def _start(self, valuations: Sequence[Valuation], layout: sizes.Layout) -> None:
        self._valuations, self._layout, self._work = valuations, layout, layout.work(valuations)
        self._budget -= self._work
        self._trial = Trial(valuations, layout)

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        yield induction.chunks(self._trial.solves(), self._device)

    def merge(self, result: list[Readout]) -> None:
        self._trial.merge(result)

    def results(self) -> list[Result]:
        return [self._result(which) for which in range(len(self._valuations))]

    def _result(self, which: int) -> Result:
        valuation, layout, trial = self._valuations[which], self._layout, self._trial
        measured, errors, lasting = trial.measure(which)
        values = np.append(max(measured[0], trial.least_price(which)), measured[1:])
        details = {
            "variant": "transfer",
            "grid": layout.grid.size,
            "variance_nodes": math.prod(layout.nodes.counts),
            "dates": len(layout.dates(4)) - 1,
            "bias_parts": dict(zip(PAIRS, errors[:, 0].tolist(), strict=True)),
        }
        biases = errors.sum(axis=0)
        if (before := self._last_values[which]) is not None:  # one more guard against luck
            biases = np.maximum(biases, abs(values - before) / 4)
        result = Result(values, np.zeros_like(values), biases + lasting, details)
        if valuation.surface:
            result = replace(result, surface=trial.surface(which, result.errors[0]))
        if valuation.boundary:
            boundary, notices = trial.boundary(which)
            result = replace(result, boundary=boundary, notices=notices)
        return result

    def refined(self, allowed: dict[int, Floats]) -> Self | None:
        excess, last_errors = np.zeros(len(PAIRS)), []
        last_values: list[Floats | None] = []
        for which, wanted in allowed.items():
            values, errors, lasting = self._trial.measure(which)
            last_values.append(values)
            room = np.maximum(wanted - lasting, lasting / 2)
            if self._valuations[0].options.grid:
                room = np.maximum(room - errors[0], errors[0] / 2)
                errors = np.concatenate([0 * errors[:1], errors[1:]])
            last_errors.append(errors.sum(axis=0))
            failing = last_errors[-1] > room
            # A Greek that refining did not help sits on a kink, such as gamma on the boundary.
            if self._work > sizes.PROMPT_WORK / 10:
                failing[1:] &= (last_errors[-1] < 0.6 * self._last_errors[which])[1:]
            if failing.any():
                shares = errors / _budgets(errors, room)
                excess = np.maximum(excess, shares[:, failing].max(axis=1))
            elif (last_errors[-1] <= room).all():  # only the guard failed
                excess = np.maximum(excess, np.where(errors.max(axis=1) > 0, _NUDGE, 0))
        growth = np.where(excess > 1, np.clip((1.2 * excess) ** (1 / _ORDERS), 1.2, (3, 1.7, 4)), 1)
        valuations = [self._valuations[which] for which in allowed]
        if not all(traits.smooth_pasting(v.base.contract.program) for v in valuations):
            growth[0] *= math.sqrt(growth[2])  # the grid must follow the layer that a date leaves
        self._last_errors, self._last_values = last_errors, last_values
        for power in (1, 0.6, 0.35) if excess.any() else ():
            layout = sizes.Layout.of(valuations, self._layout.sizes.grown(*growth**power))
            if layout.sizes != self._layout.sizes and layout.work(valuations) < self._budget:
                self._start(valuations, layout)
                return self
        return None


def _budgets(errors: Floats, room: Floats) -> Floats:
    """Each error's part of the room. The large ones share what the small ones leave."""
    small = errors < room / 5
    large_count = np.maximum(np.count_nonzero(~small, axis=0), 1)
    rest = (room - errors.sum(axis=0, where=small)) / large_count
    return np.where(small, room, rest)
