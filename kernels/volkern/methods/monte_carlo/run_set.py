"""The runs that sample one output, for as long as its controls, bumps and ramps stay the same.

A pilot fits the controls, and the main run gives the value. A gap is the change from one grid to a
finer one on the same paths. Gaps above the main run's grid are added to the value, as in Giles's
multilevel method, and the last one bounds the bias that is left. Checks show what bumps and ramps
miss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import work_limit
from volkern.methods.monte_carlo import damped, levered, payoffs, sampler, sizes
from volkern.methods.monte_carlo.blur import Blur, gap_reaches
from volkern.methods.monte_carlo.errors import PATHS
from volkern.methods.monte_carlo.estimand import Estimand, Formulas
from volkern.methods.monte_carlo.payoffs import Payoffs
from volkern.methods.monte_carlo.run import Run
from volkern.methods.valuation import Valuation
from volkern.paths.draws import Draws, Purpose
from volkern.paths.source import Sampling
from volkern.payoff import traits

FIRST_PATHS = 16384  # of the main run. The others start with half as many
_LEAST_PILOT = 256  # enough for a centre, where there is no control to fit
_FIRST_SHARE = 1 / 8  # of the work limit, for the first round
_STEERED_STEPS = 8  # a gap's noise is that of its finest steps, and points steer only so many
CHECK, RAMP_CHECK = "check", "ramp check"


@dataclass
class Shared:
    """What the tallies of a plan work out only once."""

    formulas: Formulas = field(default_factory=dict)
    payoffs: Payoffs = field(default_factory=Payoffs)


class RunSet:
    def __init__(
        self,
        valuation: Valuation,
        output: int,
        shared: Shared,
        blur: Blur,
        price: Callable[[], float],
        *,
        with_damped: bool,
    ) -> None:
        """Begins with a pilot. `price` gives about the valuation's price, once that is fitted."""
        self.valuation, self._shared, self._price = valuation, shared, price
        self._blur, self._damped, options = blur, with_damped, valuation.options
        self.is_rough = valuation.base.model.drivers.leverage is not None
        self._probes = sizes.probes_bias(valuation)
        # Sizes that the user gave are those of the value, so then gaps only measure.
        self.multilevel = self._probes and not (options.paths or options.steps)
        self.own = blur.valuation()
        """The valuation with this output as its last, at the bumps that it has now."""
        estimand = Estimand.of(self.own, shared.formulas, with_damped=with_damped)
        self.estimand = estimand = replace(estimand, reaches=blur.reaches())
        self._times = sizes.event_times(self.own)
        self._counts = sizes.first_counts(self.own, self._times)
        self.gaps: list[str] = []
        """The names of the gaps, the coarsest first."""
        self.fineness = 1
        """How many times finer than the first grid the main run's is."""
        self._works: dict[Run, tuple[float, float]] = {}
        """Each run's work for a path on the first grid: what grows with the steps, and the rest."""
        self.by_name: dict[str, Run] = {}
        self.pilot: Run | None = self._run(Purpose.PILOT, 1, _LEAST_PILOT)
        self.orders: dict[Run, float] = {}
        """The order that a leverage function allows the bias, from each gap on."""
        limit = work_limit(self.own) * (1 if self._probes else _FIRST_SHARE)
        aims = valuation.aims  # a total may need little of a term, which so starts small
        has_aim = aims is None or aims[output] < math.inf
        self.first_paths = FIRST_PATHS if has_aim else 2 * sizes.LEAST_PATHS
        while (
            self.first_paths > 2 * sizes.LEAST_PATHS
            and 3 * self.first_paths * self.path_work(self.pilot) > limit
        ):
            self.first_paths //= 2
        if estimand.controls[0]:
            self.pilot.wanted = self.first_paths // (1 if with_damped else 2)
        self.pilot_paths = self.pilot.paths

    def _payoff_work(self, run: Run) -> float:
        """That of one of a run's payoffs, on the first grid."""
        times = sampler.simulation(replace(run, counts=self._counts)).tile_times
        return payoffs.work(self._shared.payoffs.code(run.estimand, 0, times))

    def _run(self, purpose: Purpose, fineness: int, paths: float, parts: int = 1) -> Run:
        estimand, valuation = self.estimand, self.valuation
        draws = Draws(valuation.seed, purpose, fineness.bit_length() if parts > 1 else 0)
        counts = tuple(fineness * count for count in self._counts)
        same = estimand, estimand.weights, valuation.options, draws, self._times
        price = self._price() if purpose is not Purpose.PILOT else 0.0
        return Run(*same, counts, paths, parts, price=price)

    def fit(self) -> None:
        """Fits the controls to the pilot, and lays out the first runs."""
        assert self.pilot
        samples, options = np.concatenate(self.pilot.samples, axis=-1), self.valuation.options
        if options.scheme.weighted:  # about the weighted mean, as the estimate will be
            samples, weights = samples[:-1], samples[-1]
            samples -= samples.sum(axis=-1, keepdims=True) / weights.sum() * (weights - 1)
        if self._damped:
            samples = self._thinned(self.pilot, samples)
        self.estimand, self.pilot = self.estimand.fitted(samples), None
        self._works.clear()  # which lets go of the pilot's samples
        # Paths that the user gave wait until the grid is settled.
        waits = options.measures_bias and not options.steps
        paths = min(options.paths or math.inf, self.first_paths) if waits else options.paths
        self.use_grid(1, paths or self.first_paths)
        if self.multilevel:
            self._begin_gaps(1, self.first_paths / 2)
        if self._probes and self.estimand.checks.any():
            check = self._run(Purpose.PRICE, 1, self.first_paths / 2)
            self.by_name[CHECK] = replace(check, weights=self.estimand.checks)
        if self.estimand.reaches:
            check = self._run(Purpose.PRICE, 1, self.first_paths / 2)
            self.by_name[RAMP_CHECK] = replace(check, ramp_multiples=((1.0, 1.0), (2.0, -1.0)))

    def _thinned(self, pilot: Run, samples: Floats) -> Floats:
        """Drops the damped controls that do not repay their work, and gives the other samples."""
        work = damped.WORK * np.count_nonzero(pilot.weights)
        kept = damped.worth_their_work(samples, self.estimand.usual, work, self.path_work(pilot))
        self.estimand = self.estimand.keeping(kept)
        return samples[kept]

    def use_grid(self, fineness: int, paths: float) -> None:
        """Starts the main run on a grid so many times finer than the first."""
        self.fineness = fineness
        main = self._run(Purpose.PRICE, fineness, paths)
        self.by_name[PATHS] = replace(main, centre=self.estimand.centre)
        if self._probes and not self.multilevel:
            before = [self.by_name.pop(name).wanted for name in self.gaps]
            self.gaps = []
            self._begin_gaps(fineness, max(before, default=self.first_paths / 2))

    def _begin_gaps(self, fineness: int, paths: float) -> None:
        """Kinks and cliffs in a leverage function add a bias that falls slowly. Over one halving of
        the steps, its fall can cancel that of the smooth part's, so gaps then span two. So it is
        where d < 1 and damped controls bring a bias of their own, from the least variances."""
        self._add_gap(fineness, paths)
        first, estimand = self.last_gap, self.estimand
        is_damped = len(estimand.controls[0]) > estimand.usual
        below_one = any(factor.dimension < 1 for factor in self.own.base.model.drivers.factors)
        can_cancel = self.is_rough or (is_damped and below_one)
        if can_cancel and first.parts == self.valuation.options.scheme.probe:
            self._add_gap(fineness * first.parts, max(paths / first.parts, sizes.LEAST_PATHS))

    def _add_gap(self, fineness: int, paths: float) -> None:
        run = self._run(Purpose.BIAS, fineness, paths, self.valuation.options.scheme.probe)
        run.parts = sizes.probe(self.own, self._times, run.counts)
        if run.options.sampling.sampler != "sobol" or run.parts * sum(run.counts) > _STEERED_STEPS:
            run.options = replace(run.options, sampling=Sampling())
        finer = tuple(run.parts * count for count in run.counts)
        # A Greek tries ramps of its own, and a gap that had them already would skew that trial.
        if not self._blur.degree and (reaches := gap_reaches(self.own, self._times, finer)):
            run.estimand = replace(run.estimand, reaches=reaches, control_reach=min(reaches))
        # A jump or a derivative sees each knot near its level, and not their mean. By quadrature,
        # the mean's order missed for 0.6% of digitals, and an order of 1/2 for under 0.1%.
        model, _, contract, _ = self.own.base
        if self.is_rough and not (self._blur.degree or traits.jumps(contract.program)):
            self.orders[run] = levered.step_order(model, self._times, run.counts)
        self.gaps.append(f"gap {fineness}")
        self.by_name[self.gaps[-1]] = run

    def add_level(self) -> None:
        """Adds the gap that follows the last."""
        last = self.last_gap
        self._add_gap(self.fineness_of(last), max(last.wanted / last.parts, sizes.LEAST_PATHS))

    @property
    def last_gap(self) -> Run:
        return self.by_name[self.gaps[-1]]

    @property
    def main(self) -> Run:
        return self.by_name[PATHS]

    def fineness_of(self, run: Run) -> int:
        """How many times finer than the first grid a run's is, or the finer of a gap's two."""
        return run.counts[0] * run.parts // self._counts[0]

    def is_added(self, run: Run) -> bool:
        return run is self.main or (
            self.multilevel and run.parts > 1 and self.fineness_of(run) > self.fineness
        )

    def added(self) -> list[Run]:
        """The runs whose means make up the value, of those that have begun."""
        return [run for run in self.by_name.values() if self.is_added(run) and run.moments.count]

    def path_work(self, run: Run, growth: float = 1.0) -> float:
        """The nanoseconds that one path of a run takes, on a grid `growth` times as fine."""
        if run not in self._works:
            grids = 2 if run.parts > 1 else 1
            simulated = grids * sizes.simulations(run.estimand.scenarios, run.weights)
            step = sizes.step_work(self.own, simulated, run.options.sampling.sampler)
            count = grids * len(run.ramp_multiples) * int(np.count_nonzero(run.weights))
            payoff = count * self._payoff_work(run)
            steps, continuous = step * sum(self._counts), self.own.base.contract.continuous
            jumps = sizes.jump_work(self.own, simulated)
            self._works[run] = (steps + payoff, jumps) if continuous else (steps, payoff + jumps)
        by_steps, by_dates = self._works[run]
        return growth * self.fineness_of(run) * by_steps + by_dates

    def work_done(self, *runs: Run) -> float:
        """The work of some runs so far, or of them all."""
        return sum(run.moments.count * self.path_work(run) for run in runs or self.by_name.values())
