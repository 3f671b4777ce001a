"""The chunks: a fit of the surfaces, and a tile of the low estimator."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Device, Floats
from volkern.methods.conditional_pde.regression.estimators import (
    Solver,
    Surfaces,
    dispersion,
)
from volkern.methods.conditional_pde.regression.periods import periods
from volkern.methods.valuation import Valuation
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import Moments, moments_of
from volkern.paths.source import Sampling, Source
from volkern.regression import boundaries
from volkern.regression.process import Process
from volkern.regression.slices import Boundary

TILE = 2048
"""The variance paths of one chunk of the low estimator."""
REFITS = 8
"""How many fits, on a share of the paths each, measure the noise of the direct estimator."""


class Fitted(NamedTuple):
    surfaces: Surfaces | None
    """None from a refit."""
    today: Floats
    """The value of holding on today, at each scenario's spot."""
    boundary: Boundary | None


@dataclass(frozen=True)
class FitSurfaces:
    """Fits the surfaces on some paths. A replicate after the first only shows their noise."""

    valuation: Valuation
    process: Process
    solver: Solver
    places: Floats
    paths: int
    replicate: int

    def __call__(self, device: Device) -> Fitted:
        draws = Draws(self.valuation.seed, Purpose.FIT, self.replicate)
        source = Source(device, Sampling("sobol"), draws, 0, self.paths)
        clusters, solver = self.valuation.options.clusters, self.solver
        clusters = clusters and max(clusters // (REFITS if self.replicate else 1), 32)
        surfaces = solver.fit(device, self.process, periods(device, self.process, source), clusters)
        today = solver.read(
            device, solver.lattice, device.xp.asarray(surfaces.coefficients[:1]), self.places
        )
        boundary, points = None, self.valuation.boundary
        if points and not self.replicate:
            hold = functools.partial(solver.hold, surfaces)
            scan = boundaries.scan(
                self.process, points.times, points.variances, points.at, widened=False
            )
            asked = points.times, points.variances, scan, points.at
            boundary = boundaries.boundary(device, self.process, [hold], *asked)
        return Fitted(None if self.replicate else surfaces, device.to_host(today)[:, 0], boundary)


class Group(NamedTuple):
    """Scenarios that one solve serves. They differ in spot, and if dispersed, in v0."""

    process: Process
    dispersed: bool
    scenarios: list[int]


@dataclass(frozen=True)
class LowEstimate:
    """One tile of fresh paths, each solved with the rule that the surfaces give."""

    valuation: Valuation
    groups: list[Group]
    solver: Solver
    surfaces: Surfaces
    places: Floats
    first: int

    def __call__(self, device: Device) -> Moments:
        xp, draws = device.xp, Draws(self.valuation.seed, Purpose.PRICE)
        source, samples = Source(device, Sampling("sobol"), draws, self.first, TILE), 0
        for process, dispersed, scenarios in self.groups:
            starts = xp.asarray(self._dispersed(process)) if dispersed else None
            paths = periods(device, process, source, starts)
            values = self.solver.low(device, process, paths, self.surfaces, self.places[scenarios])
            if dispersed:
                wanted = np.array(
                    [self.valuation.scenarios[i].model.drivers.v0s for i in scenarios]
                )
                values = dispersion(device, starts, values, wanted)
            samples = samples + xp.asarray(self.valuation.weights[:, scenarios]) @ values
        return moments_of(device, samples)

    def _dispersed(self, process: Process) -> NDArray[np.float32]:
        """Initial variances that are spread evenly around today's, [factor, path]."""
        random = Draws(self.valuation.seed, Purpose.DISPERSION, self.first // TILE).generator()
        v0s, factors = np.array(process.model.drivers.v0s)[:, None], process.model.drivers.factors
        widths = np.maximum(v0s, [[factor.theta / 4] for factor in factors]) + 1e-4
        spread = np.maximum(v0s - widths / 2, 0) + widths * random.random((len(v0s), TILE))
        return np.asarray(spread, np.float32)
