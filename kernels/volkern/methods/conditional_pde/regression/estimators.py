"""The direct and the low estimator (Farahany, 2.3), on several grids at once (3.1.2).

The coarsest grid takes every path. Each finer one corrects it with an eighth of the paths before.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Array, Device, Floats
from volkern.methods.conditional_pde.regression.lattice import Lattice
from volkern.methods.conditional_pde.regression.periods import Period, clustered, kept
from volkern.regression.bases import Frame, parabolas, polynomials
from volkern.regression.fitting import solve
from volkern.regression.process import Process, State

THINNING = 8


class Surface(NamedTuple):
    """What holding is worth on one date, in today's money: a polynomial at each grid point."""

    frame: Frame
    coefficients: Floats
    """[term, x of each asset], on the finest grid."""


@dataclass(frozen=True)
class Solver:
    lattice: Lattice
    levels: int
    degree: int

    def _terms(self, paths: int) -> Iterator[tuple[int, int, int]]:
        """(halvings of the grid, paths, sign) for each term of the telescoping sum."""
        for level in range(self.levels):
            halvings, count = self.levels - 1 - level, paths // THINNING**level
            yield halvings, count, 1
            if level:
                yield halvings + 1, count, -1

    def _batches(self, device: Device, lattice: Lattice, count: int) -> Iterator[slice]:
        size = max(device.tile_floats // 2 // lattice.points, 1)
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def _hold(self, device: Device, surface: Surface, halvings: int, states: Array) -> Array:
        every = [slice(None, None, 2**halvings)] * len(self.lattice.ends)
        thinned = surface.coefficients[(slice(None), *every)]
        design = polynomials(device.xp, states, surface.frame, self.degree).transpose()
        flat = design @ device.xp.asarray(thinned.reshape(len(thinned), -1))
        return flat.reshape(-1, *thinned.shape[1:])

    def fit(
        self, device: Device, process: Process, periods: list[Period], clusters: int | None
    ) -> dict[int, Surface]:
        """The regression is linear, so it is done on the spectra, and saves their inverse FFTs."""
        xp, surfaces = device.xp, dict[int, Surface]()
        for k in reversed(process.periods):
            period, moments = periods[k - 1], 0
            frame = Frame.of(device, period.start)
            design = polynomials(xp, period.start, frame, self.degree)
            paths = design.shape[1]
            for place, (halvings, count, sign) in enumerate(self._terms(paths)):
                lattice, own, weights = (
                    self.lattice.coarser(halvings),
                    period.first(count),
                    design[:, :count],
                )
                if clusters and not place:
                    own, weights = clustered(device, own, weights, clusters)
                rewards, sums = xp.asarray(lattice.rewards(process, k)), 0
                for batch in self._batches(device, lattice, weights.shape[1]):
                    part = Period(*(each[:, batch] for each in own))
                    if k in surfaces:
                        values = self._hold(device, surfaces[k], halvings, part.end)
                        values = (
                            xp.maximum(values, rewards)
                            if process.option.may_exercise(process.dates[k])
                            else values
                        )
                    else:
                        values = xp.stack([rewards] * part.end.shape[1])
                    spectra = lattice.spectra(device, part, values)
                    flat = weights[:, batch].astype(np.complex64) @ spectra.reshape(
                        len(spectra), -1
                    )
                    sums = sums + flat.reshape(-1, *spectra.shape[1:])
                solved = lattice.values(device, sums, kept(process, k))
                moments = moments + sign * paths / count * lattice.resampled(
                    device, solved, self.lattice.axes
                )
            wide = design.astype(np.float64)
            found = device.to_host(moments).astype(float)
            coefficients = solve(
                device.to_host(wide @ wide.transpose()), found.reshape(len(found), -1), 1e-6
            )
            surfaces[k - 1] = Surface(frame, coefficients.reshape(found.shape).astype(np.float32))
        return surfaces

    def read(self, device: Device, lattice: Lattice, values: Array, places: Floats) -> Array:
        """[place, batch], for places [place, asset] in x."""
        found = (
            lattice.resampled(device, values, list(place[:, None])).reshape(-1) for place in places
        )
        return device.xp.stack(list(found)).astype(np.float64)

    def low(
        self,
        device: Device,
        process: Process,
        periods: list[Period],
        surfaces: dict[int, Surface],
        places: Floats,
    ) -> Array:
        """[place, path]: the value of holding today and then following the fitted rule."""
        xp, paths = device.xp, periods[0].mean.shape[1]
        samples = xp.zeros((len(places), paths))
        for halvings, count, sign in self._terms(paths):
            lattice = self.lattice.coarser(halvings)
            rewards = {k: xp.asarray(lattice.rewards(process, k)) for k in process.periods}
            for batch in self._batches(device, lattice, count):
                values = xp.stack([rewards[len(periods)]] * (batch.stop - batch.start))
                for k in reversed(process.periods):
                    part = Period(*(each[:, batch] for each in periods[k - 1]))
                    if k in surfaces and process.option.may_exercise(process.dates[k]):
                        held = xp.maximum(self._hold(device, surfaces[k], halvings, part.end), 0)
                        values = xp.where(rewards[k] > held, rewards[k], values)
                    values = lattice.values(
                        device, lattice.spectra(device, part, values), kept(process, k)
                    )
                samples[:, batch] += (
                    sign * paths / count * self.read(device, lattice, values, places)
                )
        return samples

    def hold(
        self, device: Device, process: Process, surfaces: dict[int, Surface], k: int, state: State
    ) -> Array:
        """Along a line in the first spot, on which every other state stands still."""
        xp = device.xp
        if k not in surfaces:
            return xp.zeros_like(state.reward)
        forwards = np.array([[asset.forward(process.dates[k])] for asset in process.market.assets])
        first, *rest = np.log(device.to_host(state.spots) / forwards)
        rows = xp.concatenate(
            [xp.sqrt(state.variances), *([] if state.spike is None else [state.spike[None]])]
        )
        values = self._hold(device, surfaces[k], 0, rows[:, :1])
        line = self.lattice.resampled(device, values, [first, *(x[:1] for x in rest)])
        return line.reshape(-1) / process.discounts[k]


def dispersion(device: Device, starts: Array, samples: Array, wanted: Floats) -> Array:
    """From samples [place, path] on dispersed initial variances to samples at `wanted`, which is
    [place, variance]: a parabola's value there, plus each path's influence on it (3.2.1)."""
    xp, frame = device.xp, Frame.of(device, starts)
    design, at = (
        parabolas(xp, rows, frame).astype(np.float64)
        for rows in (starts, xp.asarray(wanted.T.astype(np.float32)))
    )
    inverse = xp.asarray(solve(device.to_host(design @ design.transpose()), np.eye(len(design))))
    coefficients = samples @ design.transpose() @ inverse
    influence = at.transpose() @ inverse @ design * math.prod(samples.shape[1:])
    fitted = (coefficients * at.transpose()).sum(axis=1)[:, None]
    return fitted + influence * (samples - coefficients @ design)
