"""How far fresh paths under a leverage function miss the prices of a local volatility.

A call is worth its price under the local volatility, plus the mean gain of hedging it as that model
says. That gain is its cash gamma times the variance that a path gathers beyond the local variance.
The forward equation sums it for every strike at once, with a fraction of the payoffs' noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from volkern.calibration.leverage import Fitted
from volkern.calibration.periods import forward_grid
from volkern.calibration.surface import Surface
from volkern.devices.device import Floats
from volkern.executors import Executor
from volkern.models.slices import Slices
from volkern.models.variance import VarianceFactor
from volkern.paths.draws import Draws, Purpose
from volkern.paths.occupation import GROUPS, Occupation, Periods, occupation
from volkern.transforms.dupire import DupireGrid, black_calls, implied_deviations

DELTAS = np.array([0.95, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05])
PATHS = 2**16


class Smile(NamedTuple):
    """The calls of one expiry under both models."""

    years: float
    grid: DupireGrid
    calls: Floats
    gains: Floats
    """What the leverage function adds to them, as each group of paths sees it: [point, group]."""

    def misses(self, places: Floats) -> tuple[Floats, Floats]:
        """What it adds to the implied vols, and the standard errors of that."""
        read = self.grid.reader(places)
        calls, gains = read(self.calls), read(self.gains)
        local, levered = (
            np.nan_to_num(implied_deviations(places, prices))
            for prices in (calls, calls + gains.mean(axis=1))
        )
        vegas = np.maximum(black_calls(places, local)[1], 1e-300)
        noise = gains.std(axis=1, ddof=1) / GROUPS**0.5 / vegas
        return (levered - local) / self.years**0.5, noise / self.years**0.5

    def places_at(self, deltas: Floats) -> Floats:
        """Where calls have these deltas in Black's formula."""
        places = self.grid.quantiles(self.calls, np.linspace(-4, 4, 81))
        deviations = np.nan_to_num(implied_deviations(places, self.grid.reader(places)(self.calls)))
        scores = places / np.maximum(deviations, 1e-12) - deviations / 2
        return np.asarray(np.interp(-special.ndtri(deltas), np.maximum.accumulate(scores), places))


def _spread_over(grid: DupireGrid, edges: Floats, excess: Floats) -> Floats:
    """What [group, bin] excess variance adds to the calls at once, by Tanaka's formula."""
    borders = np.convolve(np.pad(grid.places, 1, "edge"), [0.5, 0.5], "valid")
    totals = np.pad(excess.cumsum(axis=1), ((0, 0), (1, 0)))
    in_cells = np.diff([np.interp(borders, edges, total) for total in totals])
    return np.asarray(in_cells * np.exp(grid.places) / (2 * np.diff(borders))).T


def fresh_smiles(
    surface: Surface, factor: VarianceFactor, fitted: Fitted, executor: Executor
) -> list[Smile]:
    """A smile for each expiry, from fresh paths. The paths take half the steps' length, and see
    each slice in two halves, so that the fit's own coarseness shows."""
    periods, leverage = fitted.periods.halved(), fitted.leverage
    seen = occupation(executor, factor, leverage, periods, Draws(0, Purpose.REPRICING), PATHS)
    every = smiles(surface.local(), leverage, periods, seen)
    return [smile for smile in every if smile.years in surface.expiries]


def smiles(local: Slices, leverage: Slices, periods: Periods, seen: Occupation) -> Iterator[Smile]:
    """A smile for the end of each period, from what paths under the leverage have seen."""
    ends, edges, centres = periods.ends.tolist(), periods.edges, periods.centres
    local = local.on(ends)
    gathered = leverage.on(ends).at(centres) ** 2 * seen.variances
    excess = periods.lengths[:, None] * (gathered - local.at(centres) ** 2 * seen.shares)
    grid = forward_grid(local, periods.ends)
    calls = grid.payoffs()
    gains: Floats = np.zeros((len(calls), GROUPS))
    for i, (end, length) in enumerate(zip(ends, periods.lengths.tolist(), strict=True)):
        vols, still = local.slices[i].at(grid.places), np.zeros_like(gains)
        calls, gains = grid.advance(calls, vols, length / 2, still, gains)
        gains += _spread_over(grid, edges[i], excess[:, i])
        calls, gains = grid.advance(calls, vols, length / 2, still, gains)
        yield Smile(end, grid, calls, gains)
