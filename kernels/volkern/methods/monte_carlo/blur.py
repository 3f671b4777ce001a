"""How far a Greek is blurred: the widths of its bumps and of its ramps, and the noise they save.

Wider ones are less noisy and more biased. A change of either starts the Greek's runs again.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Refusal
from volkern.methods.monte_carlo import levered, sizes
from volkern.methods.monte_carlo.errors import NARROWNESS, SHARPNESS, WIDTH
from volkern.methods.monte_carlo.estimand import bounded, is_conditioned
from volkern.methods.terms import Growth, Size
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.model import Model
from volkern.payoff import ramps, touches, traits

_WIDEST, _NARROWEST = 4.0, 1 / 8  # as multiples of the first width
_WIDEST_RAMP = 0.4
"""In widths of the density's peak. Quadrature gives the smoothed values of Heston digitals, and of
Black-Scholes barriers and autocallables. At 0.5, a ramp's check fell short of its bias in up to
0.7% of their deltas or gammas, and at 0.7 in over 1% of the digitals'."""
_MOST_REACH = 0.25  # in log spot, of which a ramp takes only the first order
_MARGIN = 2**0.5
"""Ramps must beat bumps by this factor, since their check counts twice as much and so narrows them
by its root."""
_STEP = 2**0.5
GAP_BLUR = 0.1
"""The share of a gap that its ramps may miss: half their variance, over that of a step."""


def _least_variance(model: Model, time: float) -> float:
    """That of the narrowest log spot, on paths with no jump."""
    return min(
        min(own.deviation(time) ** 2, own.integrated_variance(time)) for own in model.marginals
    )


def _peak_width(model: Model) -> float:
    """In deviations. Small d and strong correlation put a spike in the density. Each of an asset's
    factors blurs the others' spikes."""
    drivers = model.drivers
    squares = [min(f.dimension, 1) * (1 - f.rho**2) if f.sigma else 1.0 for f in drivers.factors]
    return math.sqrt((min if drivers.mixing else max)(squares))


def widest_reaches(scenario: Scenario) -> Floats:
    """How far ramps may reach in log spot on each date.

    A ramp's bias goes as its reach squared, over the deviations since today and since the last
    date. Its check, which is twice as wide, must stay short of a barrier and of other ramps."""
    model, _, contract, _ = scenario
    variances = np.array([_least_variance(model, time) for time in contract.times])
    spreads = (variances * np.diff(variances, prepend=0.0).clip(0)) ** 0.25
    most = min([_MOST_REACH, *(distance / 4 for _, distance in sizes.barrier_distances(scenario))])
    widest = np.minimum(_WIDEST_RAMP * _peak_width(model) * spreads, most)
    return np.asarray(np.minimum(widest, ramps.room(touches.with_chances(contract.program)) / 2))


def gap_reaches(
    valuation: Valuation, times: tuple[float, ...], counts: tuple[int, ...]
) -> tuple[float, ...]:
    """How far the ramps of a gap reach on each date, for the steps of its finer grid.

    A sharp gap is made of the few paths that the two grids put on either side of a level, and is
    nearly as noisy as the price. But each grid's last step has already smoothed its mean over that
    step's deviation, so ramps of that reach hardly change it."""
    model, _, contract, _ = valuation.base
    is_exact = model.drivers.gaussian and not model.drivers.leverage
    if is_exact or not valuation.options.variance_reduction or is_conditioned(valuation):
        return ()
    if not (contract.times and ramps.suits(touches.with_chances(contract.program))):
        return ()
    steps = np.interp(contract.times, times, np.cumsum(counts))
    variances = np.array([_least_variance(model, time) for time in contract.times])
    reaches = _peak_width(model) * np.sqrt(variances / steps)
    return tuple(np.minimum(reaches, widest_reaches(valuation.base)).tolist())


class Blur:
    def __init__(self, valuation: Valuation, output: int) -> None:
        self._whole, self._output = valuation, output
        self._bumps, self._ramp, self._has_widened = 1.0, 0.0, False
        self._may_ramp = bool(valuation.options.variance_reduction)
        self._to_beat = math.inf

    def valuation(self) -> Valuation:
        """The valuation with this output as its last, and no scenario that only another needs."""
        return self._first if self._bumps == 1 else self._at(self._bumps)

    @functools.cached_property
    def _first(self) -> Valuation:
        return self._at(1.0)

    def _at(self, width: float) -> Valuation:
        whole = self._whole
        if self._output:
            assert whole.restated
            return replace(whole, **whole.restated(self._output, width)._asdict())
        weights, checks = whole.weights[:1, :1], whole.checks[:1, :1]
        scenarios, units = whole.scenarios[:1], whole.units[:1]
        return replace(whole, scenarios=scenarios, weights=weights, checks=checks, units=units)

    def _magnified(self, width: float) -> float:
        """How much the output magnifies differences in its scenarios' prices."""
        return float(abs((self._first if width == 1 else self._at(width)).weights[-1]).sum())

    @functools.cached_property
    def degree(self) -> int:
        """How many derivatives the output is: its weights grow by that power as bumps narrow. A
        price, or a change over a given move, is none, and has nothing to blur."""
        if not self._output:
            return 0
        return round(math.log2(self._magnified(0.5) / self._magnified(1.0)))

    @functools.cached_property
    def _widest(self) -> float:
        """The width up to which bumps may grow, as a multiple of the method's own."""
        wide = self._at(_WIDEST)
        if wide.base.model.drivers.leverage and not levered.spans_no_knot(wide.scenarios):
            return 1.0
        try:
            bounded(wide)
        except Refusal:
            return 1.0
        return float((self._magnified(1.0) / self._magnified(_WIDEST)) ** (1 / self.degree))

    def reaches(self) -> tuple[float, ...]:
        """How far its ramps reach in log spot on each date, or nothing while they are sharp."""
        return tuple((self._ramp * widest_reaches(self._whole.base)).tolist()) if self._ramp else ()

    def noise_orders(self, own: Valuation) -> dict[str, float]:
        """The power of each width with which the noise falls.

        A difference of degree k is about 1 / width^k on the paths that span a jump, whose share is
        as the width. Across a kink it is a width times that. A bump of the model can turn a step's
        branch, which is a jump."""
        is_sharp = not (self._ramp or is_conditioned(own))
        jumps = is_sharp and traits.jumps(own.base.contract.program)
        jumps |= sizes.simulations(own.scenarios, own.weights[-1]) > 1
        order = max(self.degree - (0.5 if jumps else 1.5), 0)
        return {WIDTH: order, NARROWNESS: -order, SHARPNESS: 0.5 - self.degree}

    def sizes(self) -> dict[str, Size]:
        offered = {}
        if self._bumps > _NARROWEST:
            offered[NARROWNESS] = Size(_STEP, restarts=True)
        if not self._has_widened and self._widest > 1.1:
            offered[WIDTH] = Size(self._widest**0.25, self._widest, restarts=True)
        if self._ramp:
            offered[SHARPNESS] = Size(_STEP, restarts=True)
        return offered

    def tries_ramps(self, effort: float) -> bool:
        """Puts ramps on trial, if it can, against the noise for a unit of work that it has now.
        They start at their widest, which shows their bias on the fewest paths."""
        whole, may_ramp, self._may_ramp = self._whole, self._may_ramp, False
        if not (may_ramp and self.degree) or is_conditioned(whole):
            return False
        if not ramps.suits(touches.with_chances(whole.base.contract.program)):
            return False
        widening = 1.0 if self._has_widened else self._widest
        self._to_beat = effort / widening ** self.noise_orders(self.valuation())[WIDTH] / _MARGIN
        self._ramp = 1.0
        return True

    def drops_ramps(self, effort: float) -> bool:
        """Ends any trial of ramps, and says whether they have lost it."""
        has_lost, self._to_beat = effort > self._to_beat, math.inf
        if has_lost:
            self._ramp = 0.0
        return has_lost

    def grow(self, growth: Growth) -> None:
        """Ramps that must be very narrow save nothing, and go."""
        self._has_widened |= WIDTH in growth or NARROWNESS in growth
        self._bumps *= growth.get(WIDTH, 1) / growth.get(NARROWNESS, 1)
        self._ramp /= growth.get(SHARPNESS, 1)
        if self._ramp < _NARROWEST:
            self._ramp = 0.0
