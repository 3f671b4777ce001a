"""Fits the surfaces once, then adds paths to the low estimator until its noise is small enough."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from volkern.devices.device import Device
from volkern.executors import Chunk
from volkern.methods.conditional_pde.regression.chunks import (
    REFITS,
    TILE,
    FitSurfaces,
    Fitted,
    Group,
    LowEstimate,
)
from volkern.methods.conditional_pde.regression.estimators import (
    THINNING,
)
from volkern.methods.conditional_pde.regression.sizes import path_work, processes_of, solver_of
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Result, Valuation
from volkern.paths.moments import Moments
from volkern.regression.timetable import timetable_of

_STUDENT = 1.51  # the t quantile with 7 degrees of freedom that matches 3 normal ones, over 3


class RegressionPlan:
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        [valuation] = valuations
        self._valuation, processes = valuation, processes_of(valuation)
        self._base, self._solver = processes[0], solver_of(valuation, processes[0])
        spots = np.array(
            [[asset.spot for asset in scenario.market.assets] for scenario in valuation.scenarios]
        )
        self._places, groups = np.log(spots / spots[0]), defaultdict(list)
        for scenario in np.flatnonzero(valuation.weights.any(axis=0)).tolist():
            process, base = processes[scenario], self._base
            if (spots[scenario] != spots[0]).any():  # then nothing else of the market moves
                process = replace(process, market=base.market)
            model = process.model
            dispersed = model != base.model == model.starting_at(base.model.drivers.v0s)
            shared = replace(process, model=base.model) if dispersed else process
            groups[shared, dispersed].append(scenario)
        self._groups = [Group(*key, scenarios) for key, scenarios in groups.items()]
        self._paths = -(-(valuation.options.paths or 2 * TILE) // TILE) * TILE
        self._path_work = path_work(self._base, self._solver) * len(self._groups)
        self._fit_paths = min(self._paths, max(2**20 // sum(self._base.counts) // 64, 1) * TILE)
        self._direct = valuation.options.direct
        self._fits: list[Fitted] = []
        self._moments = Moments.empty(len(valuation.weights))

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        valuation, same = self._valuation, (self._solver, self._places)
        if not self._fits:
            share = max(self._fit_paths // REFITS, 4 * THINNING**2)
            sizes = [self._fit_paths] + [share] * (REFITS if self._direct else 0)
            yield (
                FitSurfaces(valuation, self._base, *same, paths, i) for i, paths in enumerate(sizes)
            )
        surfaces = self._fits[0].surfaces
        assert surfaces
        fitted = self._groups, self._solver, surfaces, self._places
        yield (
            LowEstimate(valuation, *fitted, first)
            for first in range(self._moments.count, self._paths, TILE)
        )

    def merge(self, result: Fitted | Moments) -> None:
        if isinstance(result, Moments):
            self._moments += result
        else:
            self._fits.append(result)

    def results(self) -> list[Result]:
        valuation, fit, solver = self._valuation, self._fits[0], self._solver
        values, stderrs = self._moments.mean.copy(), self._moments.stderr(grouped=True)
        details: dict[str, Any] = {
            "variant": "regression",
            "estimator": "direct" if self._direct else "low",
            "direct": float(valuation.weights[0] @ fit.today),
            "low": float(values[0]),
            "grid": solver.lattice.size,
            "levels": solver.levels,
            "paths": self._moments.count,
            "fit_paths": self._fit_paths,
            "dates": len(self._base.counts),
        }
        on_grid: Any = False
        if self._direct:  # it gives what the grid does: the price and the Greeks in spot
            on_grid = ~np.delete(valuation.weights, self._groups[0].scenarios, axis=1).any(axis=1)
            refits = np.array([valuation.weights @ refit.today for refit in self._fits[1:]])
            values[on_grid] = (valuation.weights @ fit.today)[on_grid]
            stderrs[on_grid] = _STUDENT * refits.std(axis=0, ddof=1)[on_grid] / math.sqrt(REFITS)
        rewards = np.array(
            [timetable_of(process).reward_today for process in processes_of(valuation)]
        )
        if rewards[0] > values[0]:
            values, stderrs = valuation.weights @ rewards, 0 * stderrs
        # More paths add only to the low estimator.
        noise = np.where(on_grid, 0, 3 * stderrs)
        terms = [Term(noise, {"paths": 0.5}), Term(3 * stderrs - noise)]
        return [Result(values, stderrs, None, details, fit.boundary, terms=terms)]

    def sizes(self) -> Mapping[str, Size]:
        return {} if self._valuation.options.paths else {"paths": Size(2, 8)}

    def work(self, kept: Sequence[int], growth: Growth) -> float:
        return self._paths * (growth.get("paths", 1) - 1) * self._path_work

    def grown(self, kept: Sequence[int], growth: Growth) -> Self:
        self._paths = round(self._paths * growth["paths"])
        return self
