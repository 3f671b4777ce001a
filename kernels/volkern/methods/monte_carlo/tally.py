"""One valuation's sums so far, and what makes up its errors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.methods.valuation import Result, Valuation
from volkern.paths.draws import Purpose
from volkern.paths.moments import Moments
from volkern.paths.weight_stats import WeightStats

FLOAT32_ROUNDING = 3e-7  # of the scale: float32 state, and the fits behind the variates


class Parts(NamedTuple):
    """What makes up each output's error."""

    stderr: Floats
    tails: Floats
    """The allowance for skewness and unseen events, which falls as 1 / paths."""
    steps: Floats
    steps_stderr: Floats
    bumps: Floats
    bumps_stderr: Floats
    fixed: Floats

    @property
    def probing(self) -> Floats:
        """The noise in the measured biases, which falls with the paths of the bias run."""
        return 2 * (self.steps_stderr + self.bumps_stderr)

    @property
    def bias(self) -> Floats:
        return self.tails + self.steps + self.bumps + self.probing + self.fixed


@dataclass
class Tally:
    valuation: Valuation
    estimand: Estimand
    moments: dict[Purpose, Moments] = field(default_factory=dict)
    settled: dict[int, tuple[float, float, float]] = field(default_factory=dict)
    """The value, stderr and bias of each Greek that met its tolerance, and is no longer sampled."""

    weight_stats: WeightStats = field(default_factory=WeightStats)
    reference: Result | None = None
    """The same outputs by the default scheme, where they measure this one's bias."""

    @property
    def mean_weight(self) -> float:
        return self.weight_stats.weight / self.moments[Purpose.PRICE].count or 1.0

    @property
    def values(self) -> Floats:
        """The outputs so far. Weighted paths give them as a ratio, as in the papers."""
        return self.estimand.centres + self.moments[Purpose.PRICE].mean / self.mean_weight

    def settle(self, result: Result, allowed: Floats) -> None:
        biases = 0 * allowed if result.biases is None else result.biases
        live = result.errors > allowed
        live[0] = True
        for i in np.flatnonzero(~live).tolist():
            self.settled[i] = result.values[i], result.stderrs[i], biases[i]
        live[list(self.settled)] = False
        self.estimand = self.estimand.only(live)

    def restart(self) -> None:
        outputs, self.weight_stats = len(self.valuation.weights), WeightStats()
        self.moments = {
            Purpose.PRICE: Moments.empty(outputs),
            Purpose.BIAS: Moments.empty(2 * outputs),
        }

    def parts(self, probe: int) -> Parts:
        valuation, grouped = self.valuation, self.valuation.options.sampling.grouped
        price, bias = self.moments[Purpose.PRICE], self.moments[Purpose.BIAS]
        model, _, contract, _ = valuation.base
        size = valuation.scales * max(1, abs(self.estimand.centres[0]) / valuation.scale)
        one_normal = (
            model.drivers.gaussian and self.estimand.conditioned and len(contract.times) == 1
        )
        certain = one_normal or not any(m.deviation(contract.expiry) for m in model.marginals)
        unseen = 0 if certain else price.unseen(3 * FLOAT32_ROUNDING * size[0])
        gaps, spreads = np.zeros((2, 2, len(size)))
        if bias.count:
            # Bias falls at least as fast as the step, so the finer run keeps 1 / probe of it.
            factors = np.array([[probe / (probe - 1)], [1]])
            gaps = factors * abs(bias.mean).reshape(2, -1)
            spreads = factors * bias.stderr(grouped=grouped).reshape(2, -1)
        fixed: Floats = self.estimand.formula_errors + FLOAT32_ROUNDING * size
        fixed[1:] += 30 * FLOAT32_ROUNDING * size[1:]  # differences magnify it
        stderr = price.stderr(grouped=grouped) / self.mean_weight
        tails = price.lean() / self.mean_weight + unseen * size
        if self.reference:  # the gap, and the reference's own error, bound every kind of bias
            gap = abs(self.values - self.reference.values)
            tails, fixed = np.minimum(gap, 2 * stderr), self.reference.errors
            gaps[0] = gap - tails
        return Parts(stderr, tails, gaps[0], spreads[0], gaps[1], spreads[1], fixed)
