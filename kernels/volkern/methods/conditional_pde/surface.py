"""The value over time, variance and spot, read off the grid as an induction passes."""

import numpy as np

from volkern.devices.device import Array, Floats
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.conditional_pde.slices import GridSlice
from volkern.methods.valuation import Points, Scenario
from volkern.payoff.contracts.vanilla import Vanilla


class Recorder:
    """Fills `found` [time, variance, spot], with values just after any dividend."""

    def __init__(self, scenario: Scenario, points: Points, space: Space) -> None:
        assert isinstance(scenario.contract, Vanilla)
        self._option, self._spots = scenario.contract, np.array(points.spots)
        self._rows = {time: row for row, time in enumerate(points.times)}
        self._weights = space.weights(
            np.array([(v, *points.at.variances) for v in points.variances])
        )
        self.found: Floats = np.zeros((len(points.times), len(points.variances), len(points.spots)))

    def trace(self, date: GridSlice, hold: Array) -> None:
        if date.time not in self._rows or date.before_dividend:
            return
        [rows] = date.lattice.device.to_host(date.at(hold, date.xp.asarray(self._spots)))
        reward = self._option.right.payoff(self._spots - self._option.strike, np)
        held = self._weights @ rows[:-1] / date.discount
        self.found[self._rows[date.time]] = np.maximum(
            held, reward * self._option.may_exercise(date.time)
        )


def errors(pairs: list[tuple[float, Floats, Floats]], floor: float) -> Floats:
    """From runs that differ in one size. Each gap is the largest among its neighbours."""
    from scipy.ndimage import maximum_filter  # slow to import

    gaps = (share * maximum_filter(abs(one - other), (1, 3, 5)) for share, one, other in pairs)
    return np.asarray(sum(gaps) + floor)
