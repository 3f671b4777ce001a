"""The biases that gaps and checks measure, and the noise with which they do."""

import math
from collections.abc import Mapping

from volkern.methods.monte_carlo import errors
from volkern.methods.monte_carlo.blur import GAP_BLUR
from volkern.methods.monte_carlo.errors import FINENESS, LEVELS, NARROWNESS, SHARPNESS, WIDTH, Part
from volkern.methods.monte_carlo.run import Run
from volkern.methods.monte_carlo.run_set import CHECK, RAMP_CHECK, RunSet


class Measures:
    """The parts of one output's error that its gaps and checks show."""

    def __init__(self, runs: RunSet) -> None:
        self._runs = runs
        self.noises: list[Part] = []
        self.biases: list[Part] = []

    def add_checks(self) -> None:
        """Adds what a Greek's bumps and ramps miss."""
        if check := self._runs.by_name.get(CHECK):
            self._add(check, 1.0, {NARROWNESS: 2, WIDTH: -2}, {CHECK: 0.5})
        if check := self._runs.by_name.get(RAMP_CHECK):  # three times a bias of second order
            self._add(check, 1.0, {SHARPNESS: 2}, {RAMP_CHECK: 0.5})

    def add_steps(self) -> None:
        """Adds the step bias that the gaps leave, and their noise."""
        runs, noises, biases = self._runs, self.noises, self.biases
        gaps, scheme = [runs.by_name[name] for name in runs.gaps], runs.valuation.options.scheme
        best = 1 if runs.valuation.base.contract.continuous or runs.is_rough else scheme.order
        # What the copula of several assets' extremes misses falls at an order of 1/2 to 1.
        is_slow = runs.is_rough or len(runs.valuation.base.contract.program.watched) > 1
        last = gaps[-1]
        order = errors.observed_order(gaps, best, runs.orders.get(last, 0.0) if is_slow else None)
        finest = runs.fineness_of(last)
        reached = max(finest, runs.fineness) if runs.multilevel else runs.fineness
        # Later gaps would shrink by this order, and the bias is the sum of those not added.
        factor = (finest / reached) ** order / (last.parts**order - 1)
        orders = {LEVELS: best, FINENESS: order if runs.fineness >= reached else 0}
        # A finer main run drops the gap below it from the value, and with it that gap's noise.
        dropped = {
            name: runs.is_added(run) and runs.fineness_of(run) == runs.fineness * run.parts
            for name, run in zip(runs.gaps, gaps, strict=True)
        }
        *earlier, name = runs.gaps
        falls = math.log(1 + 3 / (errors.SURE * factor), last.parts) * dropped[name]
        noise_orders = {name: 0.5, FINENESS: falls or orders[FINENESS]}
        has_room = not is_slow and best >= 2 * order
        self._add(last, factor, orders, noise_orders, has_room=has_room)
        if earlier:  # a last gap that is smaller than any order allows is so by luck
            fall = last.parts ** (best if runs.is_rough else scheme.order)
            least = errors.shown(gaps[-2]) / fall
            biases.append(Part(factor * max(least - abs(last.mean), 0), orders))
            if runs.is_rough:  # nor may the one before pass for small by being lost in its noise
                hidden = errors.SURE * factor / fall * gaps[-2].stderr
                noises.append(Part(hidden, {earlier[-1]: 0.5, **orders}))
        ramped = (run for run in gaps if runs.is_added(run) and run.estimand.control_reach)
        biases.append(Part(GAP_BLUR * sum(map(errors.shown, ramped)), {FINENESS: best}))
        for name in (name for name in earlier if runs.is_added(runs.by_name[name])):
            noise = 3 * runs.by_name[name].stderr
            noises.append(Part(noise, {name: 0.5, FINENESS: 2 * dropped[name]}))

    def _add(
        self,
        run: Run,
        factor: float,
        orders: Mapping[str, float],
        noise_orders: Mapping[str, float],
        *,
        has_room: bool = True,
    ) -> None:
        """Adds a bias that is at most `factor` times a run's mean, and the noise of that run. The
        factor `has_room` if the bias is due to be no more than two thirds of that."""
        unsure = errors.unsure(run, has_room=has_room)
        self.biases += Part(factor * errors.shown(run), orders), Part(factor * unsure, noise_orders)
        spread = 3 * self._runs.is_added(run) + errors.SURE * factor
        self.noises.append(Part(spread * run.stderr, noise_orders))
