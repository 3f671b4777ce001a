"""One output, and the sizes by which the controller shrinks its error.

Growth mostly adds to the output's runs. A change of its controls, bumps or ramps starts them anew.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.monte_carlo import damped, errors, levered, sizes, unsampled
from volkern.methods.monte_carlo.blur import Blur
from volkern.methods.monte_carlo.errors import BLURS, FINENESS, LEVELS, PATHS, Part
from volkern.methods.monte_carlo.measures import Measures
from volkern.methods.monte_carlo.run_set import CHECK, FIRST_PATHS, RunSet, Shared
from volkern.methods.terms import Growth, Size, Term
from volkern.methods.valuation import Valuation
from volkern.paths.draws import SCRAMBLINGS
from volkern.paths.populations import MOST_STEPS

_LONG_ROUNDS = 5
"""Damped controls and ramps come in once the work would pass that of this many first rounds."""
_MORE_PATHS = Size(most=8.0)


def _misses(means: Floats, length: float) -> Floats:
    """How the means of groups of paths differ from their own, scaled to a length."""
    misses = means - means.mean()
    return np.asarray(misses * (length / (np.linalg.norm(misses) or 1)))


class Tally:
    def __init__(
        self, valuation: Valuation, output: int, shared: Shared, price: "Tally | None" = None
    ) -> None:
        self.valuation, self._output, self._shared = valuation, output, shared
        self._price, self.discarded = price or self, 0.0
        self._blur, self._damped = Blur(valuation, output), False
        self.runs = self._new_runs()

    def _new_runs(self) -> RunSet:
        same = self.valuation, self._output, self._shared, self._blur
        return RunSet(*same, lambda: self._price.runs.estimand.centre, with_damped=self._damped)

    @property
    def parts(self) -> list["Tally"]:
        """Itself, and any tally that it rests on."""
        return [self]

    @property
    def value(self) -> float:
        return sum(run.mean for run in self.runs.added())

    @property
    def stderr(self) -> float:
        return math.hypot(*(run.stderr for run in self.runs.added()))

    @property
    def error(self) -> float:
        return sum(part.error for part in self._errors(foreseen=False))

    @property
    def group_misses(self) -> Floats:
        """By how much each group of paths is off, scaled to the length of the standard error."""
        means = [run.moments.group_means[0] / run.mean_weight for run in self.runs.added()]
        return _misses(np.sum(means, 0), self.stderr)

    @property
    def bias_misses(self) -> Floats:
        """The same for the runs that measure biases, at the length of the part of the error that is
        in quadrature with three standard errors."""
        noises = [part for part in self._errors(foreseen=False) if part.is_noise]
        means, runs = np.zeros(SCRAMBLINGS), self.runs.by_name
        for part in noises:  # each holds the square of its noise, over their sum
            for name in (name for name in part.orders if name in runs and name != PATHS):
                means += _misses(runs[name].moments.group_means[0], math.sqrt(part.error))
        noise = sum(part.error for part in noises)
        return _misses(means, math.sqrt(max(noise**2 - (3 * self.stderr) ** 2, 0)))

    @property
    def provisional(self) -> bool:
        return self.runs.main.moments.count < (self.valuation.options.paths or 0)

    def terms(self) -> list[Term]:
        return [Term(np.array([part.error]), part.orders) for part in self._errors(foreseen=True)]

    def _errors(self, *, foreseen: bool) -> list[Part]:
        """The parts of the error, with the main run's noise first. If `foreseen`, they are as they
        will be once the paths that the user gave have been run."""
        runs = self.runs
        main, options = runs.main, self.valuation.options
        paths = (foreseen and options.paths) or main.moments.count
        share = main.moments.count / paths
        noises = [Part(3 * main.stderr * math.sqrt(share), {PATHS: 0.5})]
        if not options.measures_bias:
            return noises
        measures = Measures(runs)
        if runs.gaps:
            measures.add_steps()
        measures.add_checks()
        noises += measures.noises
        if foreseen and CHECK in runs.by_name:
            widths = self._blur.noise_orders(runs.own)
            noises = [Part(part.error, {**part.orders, **widths}) for part in noises]
        lean = Part(float(main.moments.lean()[0]) / main.mean_weight * share, {PATHS: 1})
        unseen = unsampled.parts(runs, self._price.runs, paths, self._blur.degree)
        return [*errors.in_quadrature(noises), *measures.biases, lean, *unseen]

    def sizes(self) -> Mapping[str, Size]:
        runs, options = self.runs, self.valuation.options
        offered = dict.fromkeys(runs.by_name, _MORE_PATHS)
        if options.paths:
            del offered[PATHS]
        if runs.multilevel:
            last = runs.last_gap
            # The main run goes past the last gap only while that is lost in its noise.
            if runs.fineness < runs.fineness_of(last) or not errors.shown(last):
                offered[FINENESS] = Size(last.parts, last.parts)
            if runs.fineness <= runs.fineness_of(last) or errors.shown(last):
                offered[LEVELS] = Size(last.parts, last.parts)
            if CHECK in runs.by_name:
                offered |= self._blur.sizes()
        elif (
            options.measures_bias and not options.steps and (self.provisional or not options.paths)
        ):
            offered[FINENESS] = Size(2.0)
        return offered

    def work(self, growth: Growth) -> float:
        runs = self.runs
        options, finer = self.valuation.options, growth.get(FINENESS, 1.0)
        work, steps = 0.0, finer * sum(runs.main.counts)
        for name, run in runs.by_name.items():
            moves = name == PATHS or (run.parts > 1 and not runs.multilevel)
            work += run.wanted * growth.get(name, 1) * runs.path_work(run, finer if moves else 1)
        if (levels := growth.get(LEVELS, 1.0)) > 1:  # each takes about the work of the last
            last = runs.by_name[name := runs.gaps[-1]]
            new = last.wanted * growth.get(name, 1) * runs.path_work(last)
            work += new * math.log(levels, last.parts)
            steps = max(steps, levels * last.parts * sum(last.counts))
        given = (options.paths or 0) * runs.path_work(runs.main, finer) / sizes.STEP_NANOSECONDS
        most = MOST_STEPS if options.sampling.resampling else sizes.MAX_STEPS
        if (finer > 1 or levels > 1) and (steps > most or given > 2 * sizes.GIVEN_WORK):
            return math.inf
        if options.paths:  # they are run whatever the limit
            work -= max(runs.main.wanted - runs.first_paths, 0) * runs.path_work(runs.main, finer)
        if not BLURS.isdisjoint(growth):  # everything starts again
            return work + runs.work_done()
        return work + (runs.work_done(runs.main) if finer > 1 else 0)

    def _is_long(self, growth: Growth) -> bool:
        """Whether the work after some growth would repay a new start with less noise. What lessens
        it has a bias of its own, which only free sizes take out."""
        runs = self.runs
        paths = runs.first_paths if self.valuation.aims is None else FIRST_PATHS
        first_round = 2 * paths * runs.path_work(runs.main) / runs.fineness
        return runs.multilevel and self.work(growth) > _LONG_ROUNDS * first_round

    def _can_damp(self) -> bool:
        """Whether damped controls could help, and have not been tried."""
        own = self.runs.own
        if self._damped or not own.options.variance_reduction:
            return False
        # On one simulation, a Greek's scenarios have the same ones, which cancel.
        twins = [levered.twin(scenario) for scenario in own.scenarios]
        cancel = self._output and sizes.simulations(twins, own.weights[-1]) == 1
        return damped.suit(twins[0].model) and not cancel

    def _effort(self) -> float:
        """The noise that a unit of work would leave, were it shared out best among the runs."""
        runs = self.runs
        return sum(run.stderr * math.sqrt(runs.work_done(run)) for run in runs.by_name.values())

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
            self.discarded += self.runs.work_done()
            self.runs = self._new_runs()
            return
        for name, run in self.runs.by_name.items():
            run.wanted *= growth.get(name, 1)
        if not growth and self.provisional:
            self.runs.main.wanted = self.valuation.options.paths
        if LEVELS in growth:
            self.runs.add_level()
        if FINENESS in growth:
            self.discarded += self.runs.work_done(self.runs.main)
            self.runs.use_grid(round(self.runs.fineness * growth[FINENESS]), self.runs.main.wanted)

    def details(self) -> dict[str, Any]:
        runs = self.runs
        main, options, estimand = runs.main, self.valuation.options, runs.estimand
        details: dict[str, Any] = {
            "scheme": options.scheme.name,
            "sampler": options.sampling.sampler,
            "paths": main.moments.count,
            "pilot_paths": runs.pilot_paths,
            "steps": sum(main.counts),
            "controls": int(np.count_nonzero(estimand.mixture[1:])),
            "conditioned": estimand.conditioned,
            "through_puts": estimand.through_puts,
        }
        if options.scheme.weighted:
            details |= main.weight_stats.details(main.moments.count)
        if runs.gaps:
            measures = Measures(runs)
            measures.add_steps()
            details["finest_steps"] = max(run.parts * sum(run.counts) for run in runs.added())
            details["bias_paths"] = sum(runs.by_name[name].moments.count for name in runs.gaps)
            details["step_bias"] = sum(part.error for part in measures.biases)
        return details
