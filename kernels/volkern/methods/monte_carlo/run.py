"""A run: one sum over scenarios, sampled on one step grid with one stream of draws."""

from dataclasses import dataclass, field

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.monte_carlo.estimand import Estimand
from volkern.methods.monte_carlo.options import PathOptions
from volkern.paths.draws import Draws, Purpose
from volkern.paths.moments import Moments
from volkern.paths.weight_stats import WeightStats


@dataclass(eq=False)
class Run:
    estimand: Estimand
    weights: Floats
    """The weight of each scenario."""
    options: PathOptions
    draws: Draws
    times: tuple[float, ...]
    counts: tuple[int, ...]
    """The steps before each time."""
    wanted: float
    """The paths that it is to have, before rounding."""
    parts: int = 1
    """Above 1, it samples the gap from this grid to one that is so many times finer."""
    centre: float = 0.0
    """What is taken off each sample."""
    price: float = 0.0
    """About the price. A weighted payoff is taken about it, which the weights then cannot shake."""
    ramp_multiples: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    """The multiples of the estimand's ramps that it samples, each with its weight."""
    moments: Moments = field(default_factory=lambda: Moments.empty(1))
    samples: list[Floats] = field(default_factory=list)
    """A pilot's samples, as [1 + control, path] for each chunk."""
    weight_stats: WeightStats = field(default_factory=WeightStats)

    @property
    def is_pilot(self) -> bool:
        return self.draws.purpose is Purpose.PILOT

    @property
    def mixtures(self) -> Floats:
        """How much of the payoff and of each control its samples take, as [row, 1 + control]."""
        mixture = self.estimand.mixture
        return np.eye(len(mixture)) if self.is_pilot else mixture[None]

    @property
    def paths(self) -> int:
        """The paths that it is to have. Unless they are given, they are 4 to 7 times a power of
        two, so that points come in whole nets and runs end on the same paths."""
        if self.wanted == self.options.paths:
            return int(self.wanted)
        unit = 2 ** (int(self.wanted * 1.001).bit_length() - 3)
        return int(unit * -(-self.wanted * 0.999 // unit))

    @property
    def mean_weight(self) -> float:
        return self.weight_stats.weight / self.moments.count or 1.0

    @property
    def mean(self) -> float:
        """The mean so far. Weighted paths give it as a ratio, as in the papers."""
        return self.centre + float(self.moments.mean[0]) / self.mean_weight

    @property
    def stderr(self) -> float:
        spread = self.moments.stderr(grouped=self.options.sampling.grouped)
        return float(spread[0]) / self.mean_weight
