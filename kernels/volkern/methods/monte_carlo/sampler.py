"""Turns estimands on a step grid into chunks: which simulations to run, and what code on each."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volkern.devices.device import TEAM, Device, Floats
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.methods.monte_carlo.options import PathOptions
from volkern.methods.monte_carlo.sample import Pass, Sample
from volkern.methods.monte_carlo.sizes import INSTRUCTIONS_A_STEP
from volkern.paths import choices, weight_stats
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.payoffs import conditioned, controls, plain, reading
from volkern.paths.payoffs.running import sample
from volkern.paths.simulation import Simulation, shared_dimensions
from volkern.paths.tile import Plane
from volkern.payoff.code import Code, Stage, join, link
from volkern.payoff.expressions import ONE, Expr, term

_ROW, _SLOPE, _INTERCEPT = (term(("sample", name)) for name in ("row", "slope", "intercept"))
_STEPS_A_FLOAT = 8
"""A CPU's chunk takes this many path-steps for each of its `tile_floats`: some 10 ms of work."""
_CONCURRENT_TILES = 4
"""A chunk that holds all its paths at once takes this many times `tile_floats` of memory."""

Shares = Callable[[int], Floats]
"""How much of a scenario's payoff and controls each sample takes, as [row, 1 + control]."""


def _results(count: int) -> list[Expr]:
    return [plain.VALUE, *map(controls.value, range(count - 1))]


@dataclass(frozen=True)
class Sampler:
    """Estimands on one step grid. Their samples are the rows of one array, in order."""

    estimands: tuple[Estimand, ...]
    options: PathOptions
    times: tuple[float, ...]
    counts: tuple[int, ...]
    seed: int
    probe: int
    """How many times finer the run is that measures step bias."""
    codes: dict[Hashable, Code]
    """The payoffs that have been compiled. It outlasts the sampler."""

    def rows(self, purpose: Purpose) -> list[int]:
        """How many samples each estimand takes from a path.

        A pilot has the payoff and each control for each output. The price has the outputs. The
        bias has each output's gap between the grids, and then what its bumps miss.
        """
        if purpose is Purpose.PILOT:
            return [estimand.mixture.size for estimand in self.estimands]
        return [len(e.weights) * (2 if purpose is Purpose.BIAS else 1) for e in self.estimands]

    def chunks(self, device: Device, purpose: Purpose, start: int, end: int) -> Iterator[Sample]:
        if start >= end:
            return
        sampling, passes = self.options.sampling, self._passes(purpose)
        if purpose is Purpose.PILOT:
            sampling = sampling._replace(resampling=None)
        rows = sum(self.rows(purpose)) + (weight_stats.ROWS if self.options.scheme.weighted else 0)
        floats = max(sampling.floats(run) + 2 * code.registers for run, code in passes) + 2 * rows
        size = _CONCURRENT_TILES * device.tile_floats // floats
        if sampling.resampling:
            size = min(SCRAMBLINGS * sampling.resampling.population, 2**26 // floats)
        elif not device.concurrent:
            size = int(_STEPS_A_FLOAT * device.tile_floats / sum(map(_work, passes)))
            size = min(max(size, 4 * TEAM), 2**16)
        size = max(size // TEAM, 1) * TEAM
        same = passes, sampling, Draws(self.seed, purpose), rows
        for first in range(start, end, size):
            yield Sample(*same, first, min(first + size, end))

    def _passes(self, purpose: Purpose) -> tuple[Pass, ...]:
        base = self.estimands[0].scenarios[0]
        sharing = [s.model.drivers for estimand in self.estimands for s in estimand.scenarios]
        run = Simulation(
            base.model.drivers,
            self.options.scheme,
            self.times,
            self.counts,
            every_step=base.contract.continuous,
            dimensions=shared_dimensions(sharing),
        )
        if purpose is not Purpose.BIAS:
            shares = _pilot_shares if purpose is Purpose.PILOT else _price_shares
            return self._on_grid(run, purpose, shares, first=True)
        fine = replace(run, counts=tuple(self.probe * count for count in self.counts))
        coarse = self._on_grid(replace(run, parts=self.probe), purpose, _coarse_shares, first=True)
        return coarse + self._on_grid(fine, purpose, _fine_shares, first=False)

    def _on_grid(
        self,
        run: Simulation,
        purpose: Purpose,
        shares_of: Callable[[Estimand], Shares],
        *,
        first: bool,
    ) -> tuple[Pass, ...]:
        """A pass for each set of drivers and of times, the request's own first."""
        weight = reading.WEIGHT if run.scheme.weighted else ONE
        codes: dict[Simulation, list[Code]] = defaultdict(list, {run: []})
        starts = np.cumsum([0, *self.rows(purpose)])
        offsets = np.zeros(starts[-1])
        for estimand, start, end in zip(self.estimands, starts, starts[1:], strict=False):
            # A weighted payoff is taken about its centre, which the weights then cannot shake.
            shares, centre = shares_of(estimand), estimand.centres[0]
            if purpose is Purpose.PRICE:
                offsets[start:end] -= estimand.centres
            for place, (model, _, _, elapsed) in enumerate(estimand.scenarios):
                if (slopes := shares(place)).any():
                    times = tuple(time - elapsed for time in run.times)
                    moved = replace(run, drivers=model.drivers, times=times)
                    known = estimand.known[place] - np.eye(1, slopes.shape[1])[0] * centre
                    codes[moved].append(self._payoff(estimand, place, moved.tile_times))
                    codes[moved].append(_sampling(slopes, known, start, weight))
                    offsets[start:end] += slopes[:, 0] * centre
        terms = {_ROW.label: np.arange(len(offsets)), _INTERCEPT.label: offsets}
        last = [Stage(((sample(_ROW), _INTERCEPT * weight),), 0 * offsets, terms)]
        if first and run.scheme.weighted:
            last.append(weight_stats.stage(len(offsets), len(run.tile_times) - 1))
        codes[run].append(link(last))
        joined = {moved: join(parts) for moved, parts in codes.items()}
        planes = set[Plane]().union(*map(reading.planes_read, joined.values()))
        runs = (replace(moved, planes=tuple(sorted(planes)) or run.planes) for moved in joined)
        pairs = zip(runs, joined.values(), strict=True)
        return tuple(Pass(moved, reading.bound(code, moved.slots)) for moved, code in pairs)

    def _payoff(self, estimand: Estimand, place: int, tile_times: tuple[float, ...]) -> Code:
        """Code that leaves a scenario's payoff and controls in the first registers."""
        (_, market, contract, _), hedges = estimand.scenarios[place], estimand.controls[place]
        key = market, contract, tuple(hedges), estimand.conditioned, tile_times
        if key not in self.codes:
            lowering = conditioned.stages if estimand.conditioned else plain.stages
            stages = lowering(contract.program, market, tile_times)
            at = contract.expiry if estimand.conditioned else None
            stages += controls.stages(hedges, tile_times, at) if hedges else []
            self.codes[key] = link(stages, _results(1 + len(hedges)))
        return self.codes[key]


def _sampling(slopes: Floats, known: Floats, first_row: int, weight: Expr) -> Code:
    """Code that adds multiples of the first registers, each with its known part, to samples."""
    results, stages = _results(len(known)), []
    for column, result in enumerate(results):
        [rows] = slopes[:, column].nonzero()
        terms = {_ROW.label: first_row + rows, _SLOPE.label: slopes[rows, column]}
        terms[_INTERCEPT.label] = slopes[rows, column] * known[column]
        block = ((sample(_ROW), (_SLOPE * result + _INTERCEPT) * weight),)
        stages.append(Stage(block, 0.0 * rows, terms))
    return link(stages, results)


def _work(one: Pass) -> float:
    """The work of one path, in steps of `ou`."""
    run, code = one
    steps = sum(run.counts) * run.parts * choices.cost(run.scheme, run.drivers)
    return steps + code.cost / INSTRUCTIONS_A_STEP


def _mixed(estimand: Estimand, sums: Sequence[Floats]) -> Shares:
    """The shares of samples that are these sums over scenarios, less each output's controls."""
    weights, mixture = np.concatenate(sums), np.tile(estimand.mixture, (len(sums), 1))
    return lambda place: weights[:, place, None] * mixture


def _pilot_shares(estimand: Estimand) -> Shares:
    each_alone = np.eye(estimand.mixture.shape[1])
    return lambda place: np.kron(estimand.weights[:, place, None], each_alone)


def _price_shares(estimand: Estimand) -> Shares:
    return _mixed(estimand, [estimand.weights])


def _coarse_shares(estimand: Estimand) -> Shares:
    return _mixed(estimand, [estimand.weights, 0 * estimand.checks])


def _fine_shares(estimand: Estimand) -> Shares:
    return _mixed(estimand, [-estimand.weights, estimand.checks])
