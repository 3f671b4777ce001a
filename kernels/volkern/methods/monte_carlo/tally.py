"""One output's runs, and the sizes by which the controller shrinks its error.

A pilot fits the controls, and the main run gives the value. A gap is the change from one grid to a
finer one on the same paths. Gaps above the main run's grid are added to the value, as in Giles's
multilevel method, and the last one bounds the bias that is left. Checks show what bumps and ramps
miss.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.method import work_limit
from volkern.methods.monte_carlo import damped, errors, levered, outsized, payoffs, sampler, sizes
from volkern.methods.monte_carlo.blur import GAP_BLUR, Blur, gap_reaches
from volkern.methods.monte_carlo.errors import (
    BLURS,
    FINENESS,
    LEVELS,
    NARROWNESS,
    PATHS,
    SHARPNESS,
    WIDTH,
    Part,
)
from volkern.methods.monte_carlo.estimand import Estimand, Formulas
from volkern.methods.monte_carlo.payoffs import Payoffs
from volkern.methods.monte_carlo.run import Run
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Valuation
from volkern.paths.draws import SCRAMBLINGS, Draws, Purpose
from volkern.paths.populations import MOST_STEPS
from volkern.paths.source import Sampling
from volkern.payoff import traits

FLOAT32_ROUNDING = 3e-7  # of the scale: float32 state, and the fits behind the variates
_LAST_BIT = 2.0**-24  # of a float32, by which the constants of a step are off
_FLOAT64_ROUNDING = 1e-13
_FIRST_PATHS = 16384  # of the main run. The others start with half as many
_LEAST_PILOT = 256  # enough for a centre, where there is no control to fit
_FIRST_SHARE = 1 / 8  # of the work limit, for the first round
_LONG_ROUNDS = 5
"""Damped controls and ramps come in once the work would pass that of this many first rounds."""
_STEERED_STEPS = 8  # a gap's noise is that of its finest steps, and points steer only so many
_CHECK, _RAMP_CHECK = "check", "ramp check"
_MORE_PATHS = Size(most=8.0)


@dataclass
class Shared:
    """What the tallies of a plan work out only once."""

    formulas: Formulas = field(default_factory=dict)
    payoffs: Payoffs = field(default_factory=Payoffs)


def _misses(means: Floats, length: float) -> Floats:
    """How the means of groups of paths differ from their own, scaled to a length."""
    misses = means - means.mean()
    return np.asarray(misses * (length / (np.linalg.norm(misses) or 1)))


class Tally:
    def __init__(
        self, valuation: Valuation, output: int, shared: Shared, price: "Tally | None" = None
    ) -> None:
        self.valuation, self._output, self._shared = valuation, output, shared
        self._price, options = price or self, valuation.options
        self._is_rough = valuation.base.model.drivers.leverage is not None
        self._probes = sizes.probes_bias(valuation)
        # Sizes that the user gave are those of the value, so then gaps only measure.
        self._multilevel = self._probes and not (options.paths or options.steps)
        self._settled = traits.settled(valuation.base.contract.program)
        self.discarded = 0.0
        self._blur, self._damped = Blur(valuation, output), False
        self._start()

    def _start(self) -> None:
        """Begins with a pilot."""
        self._own = self._blur.valuation()
        estimand = Estimand.of(self._own, self._shared.formulas, with_damped=self._damped)
        self._estimand = estimand = replace(estimand, reaches=self._blur.reaches())
        self._times = sizes.event_times(self._own)
        self._counts = sizes.first_counts(self._own, self._times)
        self._gaps: list[str] = []
        self._works: dict[Run, tuple[float, float]] = {}
        """Each run's work for a path on the first grid: what grows with the steps, and the rest."""
        self.runs: dict[str, Run] = {}
        self.pilot: Run | None = self._run(Purpose.PILOT, 1, _LEAST_PILOT)
        self._orders: dict[Run, float] = {}
        """The order that a leverage function allows the bias, from each gap on."""
        limit = work_limit(self._own) * (1 if self._probes else _FIRST_SHARE)
        aims = self.valuation.aims  # a total may need little of a term, which so starts small
        has_aim = aims is None or aims[self._output] < math.inf
        self._first_paths = _FIRST_PATHS if has_aim else 2 * sizes.LEAST_PATHS
        while (
            self._first_paths > 2 * sizes.LEAST_PATHS
            and 3 * self._first_paths * self._path_work(self.pilot) > limit
        ):
            self._first_paths //= 2
        if estimand.controls[0]:
            self.pilot.wanted = self._first_paths // (1 if self._damped else 2)
        self._pilot_paths = self.pilot.paths

    def _payoff_work(self, run: Run) -> float:
        """That of one of a run's payoffs, on the first grid."""
        times = sampler.simulation(replace(run, counts=self._counts)).tile_times
        return payoffs.work(self._shared.payoffs.code(run.estimand, 0, times))

    def _run(self, purpose: Purpose, fineness: int, paths: float, parts: int = 1) -> Run:
        estimand, valuation = self._estimand, self.valuation
        draws = Draws(valuation.seed, purpose, fineness.bit_length() if parts > 1 else 0)
        counts = tuple(fineness * count for count in self._counts)
        same = estimand, estimand.weights, valuation.options, draws, self._times
        price = self._price._estimand.centre if purpose is not Purpose.PILOT else 0.0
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
        self._estimand, self.pilot = self._estimand.fitted(samples), None
        self._works.clear()  # which lets go of the pilot's samples
        # Paths that the user gave wait until the grid is settled.
        waits = options.measures_bias and not options.steps
        paths = min(options.paths or math.inf, self._first_paths) if waits else options.paths
        self._use_grid(1, paths or self._first_paths)
        if self._multilevel:
            self._begin_gaps(1, self._first_paths / 2)
        if self._probes and self._estimand.checks.any():
            check = self._run(Purpose.PRICE, 1, self._first_paths / 2)
            self.runs[_CHECK] = replace(check, weights=self._estimand.checks)
        if self._estimand.reaches:
            check = self._run(Purpose.PRICE, 1, self._first_paths / 2)
            self.runs[_RAMP_CHECK] = replace(check, stretches=((1.0, 1.0), (2.0, -1.0)))

    def _thinned(self, pilot: Run, samples: Floats) -> Floats:
        """Drops the damped controls that do not repay their work, and gives the other samples."""
        each = damped.WORK * np.count_nonzero(pilot.weights)
        kept = damped.worth_their_work(samples, self._estimand.usual, each, self._path_work(pilot))
        self._estimand = self._estimand.keeping(kept)
        return samples[kept]

    def _use_grid(self, fineness: int, paths: float) -> None:
        self._fineness = fineness
        main = self._run(Purpose.PRICE, fineness, paths)
        self.runs[PATHS] = replace(main, centre=self._estimand.centre)
        if self._probes and not self._multilevel:
            before = [self.runs.pop(name).wanted for name in self._gaps]
            self._gaps = []
            self._begin_gaps(fineness, max(before, default=self._first_paths / 2))

    def _begin_gaps(self, fineness: int, paths: float) -> None:
        """Kinks and cliffs in a leverage function add a bias that falls slowly. Over one halving of
        the steps, its fall can cancel that of the smooth part's, so gaps then span two. So it is
        where d < 1 and damped controls bring a bias of their own, from the least variances."""
        self._add_gap(fineness, paths)
        first, estimand = self.runs[self._gaps[-1]], self._estimand
        is_damped = len(estimand.controls[0]) > estimand.usual
        below_one = any(factor.dimension < 1 for factor in self._own.base.model.drivers.factors)
        if (
            self._is_rough or (is_damped and below_one)
        ) and first.parts == self.valuation.options.scheme.probe:
            self._add_gap(fineness * first.parts, max(paths / first.parts, sizes.LEAST_PATHS))

    def _add_gap(self, fineness: int, paths: float) -> None:
        run = self._run(Purpose.BIAS, fineness, paths, self.valuation.options.scheme.probe)
        run.parts = sizes.probe(self._own, self._times, run.counts)
        if run.options.sampling.sampler != "sobol" or run.parts * sum(run.counts) > _STEERED_STEPS:
            run.options = replace(run.options, sampling=Sampling())
        finer = tuple(run.parts * count for count in run.counts)
        # A Greek tries ramps of its own, and a gap that had them already would skew that trial.
        if not self._blur.degree and (reaches := gap_reaches(self._own, self._times, finer)):
            run.estimand = replace(run.estimand, reaches=reaches, control_reach=min(reaches))
        # A jump or a derivative sees each knot near its level, and not their mean. By quadrature,
        # the mean's order missed for 0.6% of digitals, and an order of 1/2 for under 0.1%.
        model, _, contract, _ = self._own.base
        if self._is_rough and not (self._blur.degree or traits.jumps(contract.program)):
            self._orders[run] = levered.step_order(model, self._times, run.counts)
        self._gaps.append(f"gap {fineness}")
        self.runs[self._gaps[-1]] = run

    @property
    def parts(self) -> list["Tally"]:
        """Itself, and any tally that it rests on."""
        return [self]

    @property
    def main(self) -> Run:
        return self.runs[PATHS]

    def _fineness_of(self, run: Run) -> int:
        """How many times finer than the first grid a run's is, or the finer of a gap's two."""
        return run.counts[0] * run.parts // self._counts[0]

    def _is_added(self, run: Run) -> bool:
        return run is self.main or (
            self._multilevel and run.parts > 1 and self._fineness_of(run) > self._fineness
        )

    def _added(self) -> list[Run]:
        """The runs whose means make up the value, of those that have begun."""
        return [run for run in self.runs.values() if self._is_added(run) and run.moments.count]

    @property
    def value(self) -> float:
        return sum(run.mean for run in self._added())

    @property
    def stderr(self) -> float:
        return math.hypot(*(run.stderr for run in self._added()))

    @property
    def error(self) -> float:
        return sum(part.error for part in self._errors(foreseen=False))

    @property
    def group_misses(self) -> Floats:
        """By how much each group of paths is off, scaled to the length of the standard error."""
        means = np.sum([run.moments.group_means[0] / run.mean_weight for run in self._added()], 0)
        return _misses(means, self.stderr)

    @property
    def bias_misses(self) -> Floats:
        """The same for the runs that measure biases, at the length of the part of the error that is
        in quadrature with three standard errors."""
        noises = [part for part in self._errors(foreseen=False) if part.is_noise]
        means = np.zeros(SCRAMBLINGS)
        for part in noises:  # each holds the square of its noise, over their sum
            for name in (name for name in part.orders if name in self.runs and name != PATHS):
                means += _misses(self.runs[name].moments.group_means[0], math.sqrt(part.error))
        noise = sum(part.error for part in noises)
        return _misses(means, math.sqrt(max(noise**2 - (3 * self.stderr) ** 2, 0)))

    @property
    def provisional(self) -> bool:
        return self.main.moments.count < (self.valuation.options.paths or 0)

    def terms(self) -> list[Term]:
        return [Term(np.array([part.error]), part.orders) for part in self._errors(foreseen=True)]

    def _errors(self, *, foreseen: bool) -> list[Part]:
        """The parts of the error, with the main run's noise first. If `foreseen`, they are as they
        will be once the paths that the user gave have been run."""
        main, options = self.main, self.valuation.options
        paths = (foreseen and options.paths) or main.moments.count
        share = main.moments.count / paths
        noises = [Part(3 * main.stderr * math.sqrt(share), {PATHS: 0.5})]
        if not options.measures_bias:
            return noises
        biases: list[Part] = []
        if self._gaps:
            self._add_step_errors(noises, biases)
        if check := self.runs.get(_CHECK):
            self._add_measure(check, 1.0, {NARROWNESS: 2, WIDTH: -2}, {_CHECK: 0.5}, noises, biases)
        if ramp_check := self.runs.get(_RAMP_CHECK):  # three times a bias of second order
            self._add_measure(ramp_check, 1.0, {SHARPNESS: 2}, {_RAMP_CHECK: 0.5}, noises, biases)
        if foreseen and check:
            widths = self._blur.noise_orders(self._own)
            noises = [Part(part.error, {**part.orders, **widths}) for part in noises]
        lean = Part(float(main.moments.lean()[0]) / main.mean_weight * share, {PATHS: 1})
        return [*errors.in_quadrature(noises), *biases, lean, *self._unsampled(paths)]

    def _add_measure(
        self,
        run: Run,
        factor: float,
        orders: Mapping[str, float],
        noise_orders: Mapping[str, float],
        noises: list[Part],
        biases: list[Part],
        *,
        has_room: bool = True,
    ) -> None:
        """Adds a bias that is at most `factor` times a run's mean, and the noise of that run. The
        factor `has_room` if the bias is due to be no more than two thirds of that."""
        unsure = errors.unsure(run, has_room=has_room)
        biases += Part(factor * errors.shown(run), orders), Part(factor * unsure, noise_orders)
        spread = 3 * self._is_added(run) + errors.SURE * factor
        noises.append(Part(spread * run.stderr, noise_orders))

    def _add_step_errors(self, noises: list[Part], biases: list[Part]) -> None:
        gaps, scheme = [self.runs[name] for name in self._gaps], self.valuation.options.scheme
        best = 1 if self.valuation.base.contract.continuous or self._is_rough else scheme.order
        # What the copula of several assets' extremes misses falls at an order of 1/2 to 1.
        is_slow = self._is_rough or len(self.valuation.base.contract.program.watched) > 1
        last = gaps[-1]
        order = errors.observed_order(gaps, best, self._orders.get(last, 0.0) if is_slow else None)
        finest = self._fineness_of(last)
        reached = max(finest, self._fineness) if self._multilevel else self._fineness
        # Later gaps would shrink by this order, and the bias is the sum of those not added.
        factor = (finest / reached) ** order / (last.parts**order - 1)
        orders = {LEVELS: best, FINENESS: order if self._fineness >= reached else 0}
        # A finer main run drops the gap below it from the value, and with it that gap's noise.
        dropped = {
            name: self._is_added(run) and self._fineness_of(run) == self._fineness * run.parts
            for name, run in zip(self._gaps, gaps, strict=True)
        }
        *earlier, name = self._gaps
        falls = math.log(1 + 3 / (errors.SURE * factor), last.parts) * dropped[name]
        noise_orders = {name: 0.5, FINENESS: falls or orders[FINENESS]}
        has_room = not is_slow and best >= 2 * order
        self._add_measure(last, factor, orders, noise_orders, noises, biases, has_room=has_room)
        if earlier:  # a last gap that is smaller than any order allows is so by luck
            fall = last.parts ** (best if self._is_rough else scheme.order)
            least = errors.shown(gaps[-2]) / fall
            biases.append(Part(factor * max(least - abs(last.mean), 0), orders))
            if self._is_rough:  # nor may the one before pass for small by being lost in its noise
                hidden = errors.SURE * factor / fall * gaps[-2].stderr
                noises.append(Part(hidden, {earlier[-1]: 0.5, **orders}))
        ramped = (run for run in gaps if self._is_added(run) and run.estimand.control_reach)
        biases.append(Part(GAP_BLUR * sum(map(errors.shown, ramped)), {FINENESS: best}))
        for name in (name for name in earlier if self._is_added(self.runs[name])):
            noises.append(
                Part(3 * self.runs[name].stderr, {name: 0.5, FINENESS: 2 * dropped[name]})
            )

    def _unsampled(self, paths: int) -> list[Part]:
        """What no sample shows: events that were missed, rounding, and the formulas' errors."""
        own, estimand, price = self._own, self._estimand, self._price
        model, _, contract, _ = own.base
        scale = max(own.scale, abs(price._estimand.centre))
        size, weights = scale / own.units[-1], estimand.weights
        if self._settled:
            return [Part(_FLOAT64_ROUNDING * scale * abs(weights).sum() + estimand.formula_error)]
        deviation = max(marginal.deviation(contract.expiry) for marginal in model.marginals)
        # Scenarios on the same paths round alike. Others differ by a last bit of the paths' moves.
        apart = sizes.simulations(own.scenarios, weights) > 1
        moves = _LAST_BIT * min(deviation, 1) * scale * abs(weights).sum() if apart else 0.0
        rare = outsized.size(own.base)
        # A tail of chance p magnifies the rounding of the variance by about log(1 / p).
        fixed = [
            Part(FLOAT32_ROUNDING * size * math.log(max(rare / scale, math.e))),
            Part(
                moves + estimand.formula_error,
                {WIDTH: self._blur.degree, NARROWNESS: -self._blur.degree},
            ),
        ]
        one_normal = model.drivers.gaussian and estimand.conditioned and len(contract.times) == 1
        if one_normal or not deviation:
            return fixed
        share = price.main.moments.carrying_share(3 * FLOAT32_ROUNDING * scale)
        # A Greek may come from far fewer paths than the price, or by right from none.
        own_share = self.main.moments.carrying_share(3 * FLOAT32_ROUNDING * size)
        if own_share or self is price or not outsized.has_no_level(own.base):
            share = min(share, own_share)
        elif self._blur.degree == 2 and not apart:  # the gamma of a line
            return fixed
        chance, order = errors.unseen(paths, share)
        missed = [Part(chance * size, {PATHS: order})]
        if rare:  # a Greek sees it only on the fewer paths that draw it in some of its scenarios
            sample, degree = rare * abs(weights).max(), self._blur.degree
            chance, order = errors.unseen_payment(paths, sample, self.main.moments.central()[2][0])
            missed.append(Part(chance * sample, {PATHS: order, WIDTH: degree, NARROWNESS: -degree}))
        if stray := estimand.overreach:
            chance, order = errors.unseen_payment(paths, stray, self.main.moments.central()[2][0])
            missed.append(Part(chance * stray, {PATHS: order}))
        return [*fixed, max(missed, key=lambda part: part.error)]

    def sizes(self) -> Mapping[str, Size]:
        options = self.valuation.options
        offered = dict.fromkeys(self.runs, _MORE_PATHS)
        if options.paths:
            del offered[PATHS]
        if self._multilevel:
            last = self.runs[self._gaps[-1]]
            # The main run goes past the last gap only while that is lost in its noise.
            if self._fineness < self._fineness_of(last) or not errors.shown(last):
                offered[FINENESS] = Size(last.parts, last.parts)
            if self._fineness <= self._fineness_of(last) or errors.shown(last):
                offered[LEVELS] = Size(last.parts, last.parts)
            if _CHECK in self.runs:
                offered |= self._blur.sizes()
        elif (
            options.measures_bias and not options.steps and (self.provisional or not options.paths)
        ):
            offered[FINENESS] = Size(2.0)
        return offered

    def _path_work(self, run: Run, growth: float = 1.0) -> float:
        """The nanoseconds that one path of a run takes, on a grid `growth` times as fine."""
        if run not in self._works:
            grids = 2 if run.parts > 1 else 1
            simulated = grids * sizes.simulations(run.estimand.scenarios, run.weights)
            step = sizes.step_work(self._own, simulated, run.options.sampling.sampler)
            count = grids * len(run.stretches) * int(np.count_nonzero(run.weights))
            payoff = count * self._payoff_work(run)
            steps, continuous = step * sum(self._counts), self._own.base.contract.continuous
            jumps = sizes.jump_work(self._own, simulated)
            self._works[run] = (steps + payoff, jumps) if continuous else (steps, payoff + jumps)
        by_steps, by_dates = self._works[run]
        return growth * self._fineness_of(run) * by_steps + by_dates

    def work(self, growth: Growth) -> float:
        options, finer = self.valuation.options, growth.get(FINENESS, 1.0)
        work, steps = 0.0, finer * sum(self.main.counts)
        for name, run in self.runs.items():
            moves = name == PATHS or (run.parts > 1 and not self._multilevel)
            work += run.wanted * growth.get(name, 1) * self._path_work(run, finer if moves else 1)
        if (levels := growth.get(LEVELS, 1.0)) > 1:  # each takes about the work of the last
            last = self.runs[name := self._gaps[-1]]
            new = last.wanted * growth.get(name, 1) * self._path_work(last)
            work += new * math.log(levels, last.parts)
            steps = max(steps, levels * last.parts * sum(last.counts))
        given = (options.paths or 0) * self._path_work(self.main, finer) / sizes.STEP_NANOSECONDS
        most = MOST_STEPS if options.sampling.resampling else sizes.MAX_STEPS
        if (finer > 1 or levels > 1) and (steps > most or given > 2 * sizes.GIVEN_WORK):
            return math.inf
        if options.paths:  # they are run whatever the limit
            work -= max(self.main.wanted - self._first_paths, 0) * self._path_work(self.main, finer)
        if not BLURS.isdisjoint(growth):  # everything starts again
            return work + self._work_done()
        return work + (self._work_done(self.main) if finer > 1 else 0)

    def _work_done(self, *runs: Run) -> float:
        """The work of some runs so far, or of them all."""
        return sum(run.moments.count * self._path_work(run) for run in runs or self.runs.values())

    def _is_long(self, growth: Growth) -> bool:
        """Whether the work after some growth would repay a new start with less noise. What lessens
        it has a bias of its own, which only free sizes take out."""
        paths = self._first_paths if self.valuation.aims is None else _FIRST_PATHS
        first_round = 2 * paths * self._path_work(self.main) / self._fineness
        return self._multilevel and self.work(growth) > _LONG_ROUNDS * first_round

    def _can_damp(self) -> bool:
        """Whether damped controls could help, and have not been tried."""
        own = self._own
        if self._damped or not own.options.variance_reduction:
            return False
        # On one simulation, a Greek's scenarios have the same ones, which cancel.
        twins = [levered.twin(scenario) for scenario in own.scenarios]
        cancel = self._output and sizes.simulations(twins, own.weights[-1]) == 1
        return damped.suit(twins[0].model) and not cancel

    def _effort(self) -> float:
        """The noise that a unit of work would leave, were it shared out best among the runs."""
        return sum(run.stderr * math.sqrt(self._work_done(run)) for run in self.runs.values())

    def _changes_estimand(self, growth: Growth) -> bool:
        """Makes the first change of controls, ramps or bumps that is due, if there is one."""
        blur, is_long = self._blur, self._is_long(growth)
        if blur.drops_ramps(self._effort()):
            return True
        if is_long and self._can_damp():
            self._damped = True
            return True
        if is_long and blur.tries_ramps(self._effort()):
            return True
        blur.grow(growth)
        return not BLURS.isdisjoint(growth)

    def grow(self, growth: Growth) -> None:
        if self._changes_estimand(growth):
            self.discarded += self._work_done()
            self._start()
            return
        for name, run in self.runs.items():
            run.wanted *= growth.get(name, 1)
        if not growth and self.provisional:
            self.main.wanted = self.valuation.options.paths
        if LEVELS in growth:
            last = self.runs[self._gaps[-1]]
            self._add_gap(self._fineness_of(last), max(last.wanted / last.parts, sizes.LEAST_PATHS))
        if FINENESS in growth:
            self.discarded += self._work_done(self.main)
            self._use_grid(round(self._fineness * growth[FINENESS]), self.main.wanted)

    def details(self) -> dict[str, Any]:
        main, options, estimand = self.main, self.valuation.options, self._estimand
        details: dict[str, Any] = {
            "scheme": options.scheme.name,
            "sampler": options.sampling.sampler,
            "paths": main.moments.count,
            "pilot_paths": self._pilot_paths,
            "steps": sum(main.counts),
            "controls": int(np.count_nonzero(estimand.mixture[1:])),
            "conditioned": estimand.conditioned,
            "through_puts": estimand.through_puts,
        }
        if options.scheme.weighted:
            details |= main.weight_stats.details(main.moments.count)
        if self._gaps:
            noises: list[Part] = []
            biases: list[Part] = []
            self._add_step_errors(noises, biases)
            details["finest_steps"] = max(run.parts * sum(run.counts) for run in self._added())
            details["bias_paths"] = sum(self.runs[name].moments.count for name in self._gaps)
            details["step_bias"] = sum(part.error for part in biases)
        return details
