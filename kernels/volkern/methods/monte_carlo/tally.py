"""One output's runs, and the sizes by which the controller shrinks its error.

A pilot fits the controls, and the main run gives the value. A gap is the change from one grid to a
finer one on the same paths. Gaps above the main run's grid are added to the value, as in Giles's
multilevel method, and the last one bounds the bias that is left. A check shows what bumps miss.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Refusal
from volkern.methods.method import work_limit
from volkern.methods.monte_carlo import damped, errors, levered, outsized, payoffs, sampler, sizes
from volkern.methods.monte_carlo.errors import FINENESS, LEVELS, NARROWNESS, PATHS, WIDTH, Part
from volkern.methods.monte_carlo.estimand import Estimand, Formulas, bounded
from volkern.methods.monte_carlo.payoffs import Payoffs
from volkern.methods.monte_carlo.run import Run
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Valuation
from volkern.paths.draws import Draws, Purpose
from volkern.paths.populations import MOST_STEPS
from volkern.paths.source import Sampling
from volkern.payoff import traits

FLOAT32_ROUNDING = 3e-7  # of the scale: float32 state, and the fits behind the variates
_LAST_BIT = 2.0**-24  # of a float32, by which the constants of a step are off
_FLOAT64_ROUNDING = 1e-13
_FIRST_PATHS = 16384  # of the main run. The others start with half as many
_LEAST_PILOT = 256  # enough for a centre, where there is no control to fit
_FIRST_SHARE = 1 / 8  # of the work limit, for the first round
_WIDEST, _NARROWEST = 4.0, 1 / 8  # bumps, as multiples of the method's own
_DAMPED_ROUNDS = 5
"""Damped controls come in once the work would pass that of this many first rounds."""
_CHECK = "check"
_MORE_PATHS = Size(most=8.0)


@dataclass
class Shared:
    """What the tallies of a plan work out only once."""

    formulas: Formulas = field(default_factory=dict)
    payoffs: Payoffs = field(default_factory=Payoffs)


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
        self._rebumped = self._damped = False
        self._start(1.0)

    def _alone(self, width: float) -> Valuation:
        """The valuation with this output as its last, and no scenario that only another needs."""
        whole = self.valuation
        if self._output:
            assert whole.restated
            return replace(whole, **whole.restated(self._output, width)._asdict())
        weights, checks = whole.weights[:1, :1], whole.checks[:1, :1]
        scenarios, units = whole.scenarios[:1], whole.units[:1]
        return replace(whole, scenarios=scenarios, weights=weights, checks=checks, units=units)

    @functools.cached_property
    def _widest(self) -> float:
        """The width up to which bumps may grow, as a multiple of the method's own."""
        if self._is_rough:  # a wide bump can span a cliff, and its check then vanish by luck
            return 1.0
        try:
            bounded(self._alone(_WIDEST))
        except Refusal:
            return 1.0
        return float((self._magnified(1.0) / self._magnified(_WIDEST)) ** (1 / self._degree))

    def _magnified(self, width: float) -> float:
        """How much the output magnifies differences in its scenarios' prices."""
        return float(abs(self._alone(width).weights[-1]).sum())

    @functools.cached_property
    def _degree(self) -> int:
        """How many derivatives the output is: its weights grow by that power as bumps narrow."""
        if not self._output:
            return 0
        return round(math.log2(self._magnified(0.5) / self._magnified(1.0)))

    @property
    def _noise_order(self) -> float:
        """The power of the bumps' width with which a Greek's noise falls.

        A difference of degree k is about 1 / width^k on the paths that span a jump, whose share is
        as the width. Across a kink it is a width times that. A bump of the model can turn a step's
        branch, which is a jump."""
        own = self._own
        jumps = traits.jumps(own.base.contract.program) and not self._estimand.conditioned
        jumps |= sizes.simulations(own.scenarios, own.weights[-1]) > 1
        return max(self._degree - (0.5 if jumps else 1.5), 0)

    def _start(self, width: float) -> None:
        """Begins with a pilot, for bumps of this width."""
        self._width, self._own = width, self._alone(width)
        self._estimand = estimand = Estimand.of(
            self._own, self._shared.formulas, with_damped=self._damped
        )
        self._times = sizes.event_times(self._own)
        self._counts = sizes.first_counts(self._own, self._times)
        self._gaps: list[str] = []
        self._works: dict[Run, tuple[float, float]] = {}
        """Each run's work for a path on the first grid: what grows with the steps, and the rest."""
        self.runs: dict[str, Run] = {}
        self.pilot: Run | None = self._run(Purpose.PILOT, 1, _LEAST_PILOT)
        self._weigh_payoff(self.pilot)
        limit = work_limit(self._own) * (1 if self._probes else _FIRST_SHARE)
        self._first_paths = _FIRST_PATHS
        while (
            self._first_paths > 2 * sizes.LEAST_PATHS
            and 3 * self._first_paths * self._path_work(self.pilot) > limit
        ):
            self._first_paths //= 2
        if estimand.controls[0]:
            self.pilot.wanted = self._first_paths // (1 if self._damped else 2)
        self._pilot_paths = self.pilot.paths

    def _weigh_payoff(self, run: Run) -> None:
        code = self._shared.payoffs.code(self._estimand, 0, sampler.simulation(run).tile_times)
        self._payoff_work = payoffs.work(code)
        self._works.clear()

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

    def _thinned(self, pilot: Run, samples: Floats) -> Floats:
        """Drops the damped controls that do not repay their work, and gives the other samples."""
        each = damped.WORK * np.count_nonzero(pilot.weights)
        kept = damped.worth_their_work(samples, self._estimand.usual, each, self._path_work(pilot))
        self._estimand = self._estimand.keeping(kept)
        self._weigh_payoff(pilot)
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
        the steps, its fall can cancel that of the smooth part's, so gaps then span two."""
        self._add_gap(fineness, paths)
        first = self.runs[self._gaps[-1]]
        if self._is_rough and first.parts == self.valuation.options.scheme.probe:
            self._add_gap(fineness * first.parts, max(paths / first.parts, sizes.LEAST_PATHS))

    def _add_gap(self, fineness: int, paths: float) -> None:
        run = self._run(Purpose.BIAS, fineness, paths, self.valuation.options.scheme.probe)
        run.parts = sizes.probe(self._own, self._times, run.counts)
        run.options = replace(
            run.options, sampling=Sampling()
        )  # no point set steers so fine a noise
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
        misses = means - means.mean()
        return np.asarray(misses * (self.stderr / (np.linalg.norm(misses) or 1)))

    @property
    def bias_noise(self) -> float:
        """The part of the error that is in quadrature with three standard errors."""
        noise = sum(part.error for part in self._errors(foreseen=False) if part.is_noise)
        return math.sqrt(max(noise**2 - (3 * self.stderr) ** 2, 0))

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
        if foreseen and check:
            bumps = {WIDTH: self._noise_order, NARROWNESS: -self._noise_order}
            noises = [Part(part.error, {**part.orders, **bumps}) for part in noises]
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
    ) -> None:
        """Adds a bias that is at most `factor` times a run's mean, and the noise of that run."""
        sure = errors.shown(run)
        biases += Part(factor * sure, orders), Part(factor * (abs(run.mean) - sure), noise_orders)
        spread = 3 * self._is_added(run) + errors.SURE * factor
        noises.append(Part(spread * run.stderr, noise_orders))

    def _add_step_errors(self, noises: list[Part], biases: list[Part]) -> None:
        gaps, scheme = [self.runs[name] for name in self._gaps], self.valuation.options.scheme
        best = 1 if self.valuation.base.contract.continuous or self._is_rough else scheme.order
        # What the copula of several assets' extremes misses falls at an order of 1/2 to 1.
        is_slow = self._is_rough or len(self.valuation.base.contract.program.watched) > 1
        last, order = gaps[-1], errors.observed_order(gaps, best, is_rough=is_slow)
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
        self._add_measure(last, factor, orders, noise_orders, noises, biases)
        if earlier:  # a last gap that is smaller than any order allows is so by luck
            fall = last.parts ** (best if self._is_rough else scheme.order)
            least = errors.shown(gaps[-2]) / fall
            biases.append(Part(factor * max(least - abs(last.mean), 0), orders))
            if self._is_rough:  # nor may the one before pass for small by being lost in its noise
                hidden = errors.SURE * factor / fall * gaps[-2].stderr
                noises.append(Part(hidden, {earlier[-1]: 0.5, **orders}))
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
        fixed = [
            Part(FLOAT32_ROUNDING * size),
            Part(moves + estimand.formula_error, {WIDTH: self._degree, NARROWNESS: -self._degree}),
        ]
        one_normal = model.drivers.gaussian and estimand.conditioned and len(contract.times) == 1
        if one_normal or not deviation:
            return fixed
        share = price.main.moments.carrying_share(3 * FLOAT32_ROUNDING * scale)
        chance, order = errors.unseen(paths, share)
        missed = [Part(chance * size, {PATHS: order})]
        if rare := outsized.size(own.base):
            chance, order = errors.unseen_payment(paths, rare, price.main.moments.central()[2][0])
            missed.append(Part(chance * rare / own.units[-1], {PATHS: order}))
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
            if _CHECK in self.runs and self._width > _NARROWEST:
                offered[NARROWNESS] = Size(2**0.5)
            if _CHECK in self.runs and not self._rebumped and self._widest > 1.1:
                offered[WIDTH] = Size(self._widest**0.25, self._widest)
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
            payoff = self._payoff_work * grids * int(np.count_nonzero(run.weights))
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
        if growth.get(WIDTH, 1) > 1.001 * (self._widest if WIDTH in growth else 1):
            return math.inf
        if NARROWNESS in growth or WIDTH in growth:  # everything starts again
            return work + self._work_done()
        return work + (self._work_done(self.main) if finer > 1 else 0)

    def _work_done(self, *runs: Run) -> float:
        """The work of some runs so far, or of them all."""
        return sum(run.moments.count * self._path_work(run) for run in runs or self.runs.values())

    def _calls_for_damped(self, growth: Growth) -> bool:
        """Whether damped controls could help, and the work after some growth would repay them."""
        own = self._own
        # They have a step bias of their own, which only the choice of the steps takes out.
        if self._damped or not (self._multilevel and own.options.variance_reduction):
            return False
        # On one simulation, a Greek's scenarios have the same ones, which cancel.
        twins = [levered.twin(scenario) for scenario in own.scenarios]
        cancel = self._output and sizes.simulations(twins, own.weights[-1]) == 1
        first_round = 2 * self._first_paths * self._path_work(self.main) / self._fineness
        is_long = self.work(growth) > _DAMPED_ROUNDS * first_round
        return damped.suit(twins[0].model) and is_long and not cancel

    def grow(self, growth: Growth) -> None:
        if self._calls_for_damped(growth):
            self.discarded, self._damped = self.discarded + self._work_done(), True
            self._start(self._width)
            return
        if NARROWNESS in growth or WIDTH in growth:
            self.discarded, self._rebumped = self.discarded + self._work_done(), True
            self._start(self._width * growth.get(WIDTH, 1) / growth.get(NARROWNESS, 1))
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
