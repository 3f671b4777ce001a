"""The exercise boundary, read off the grid, and its error from coarser runs."""

import math

import numpy as np

from volkern.devices.device import Array, Floats
from volkern.messages import Notice
from volkern.methods.conditional_pde.nodes import Space
from volkern.methods.conditional_pde.slices import OVERSHOOT, GridSlice, lead
from volkern.methods.valuation import Points, Scenario
from volkern.payoff.contracts.vanilla import Vanilla
from volkern.regression.slices import Boundary

_SIDES = (-1, 1)
_NEARBY = (0, -0.5, 0.5)  # nodes
_NEAR, _FAR, _FLOOR = range(3)


class Tracer:
    """Fills `found` [time, variance, nearby, side, field] as an induction passes each time.

    A payoff less a convex value is concave, so each side's region is one interval. The fields are
    its end near the strike, its far end, and the least error that the grid allows. They are NaN
    where there is no region. A least error of infinity says that it lies beyond the grid.
    """

    def __init__(self, scenario: Scenario, points: Points, space: Space, dates: Floats) -> None:
        assert isinstance(scenario.contract, Vanilla)
        self._contract, self._market, self._dates = scenario.contract, scenario.market, dates
        self._chances = np.array(list(filter(scenario.contract.may_exercise, dates.tolist())))
        self._integrals = {
            side: np.array([curve.integral(time) for time in self._chances.tolist()])
            for side, curve in zip(
                _SIDES, (scenario.market.rate, scenario.market.asset.dividend_yield), strict=True
            )
        }
        self._rows = {time: row for row, time in enumerate(points.times)}
        states = [(v, *points.at.variances) for v in points.variances]
        self._weights = space.weights(
            np.array([space.nearby(s, by) for s in states for by in _NEARBY])
        )
        self.found = np.full((len(points.times), len(points.variances), len(_NEARBY), 2, 3), np.nan)

    def trace(self, date: GridSlice, hold: Array) -> None:
        """At a dividend, a call is looked at just before it and a put just after."""
        if date.time not in self._rows:
            return
        contract, edges = self._contract, self.found[self._rows[date.time]]
        at_expiry = date.time == contract.expiry and not date.before_dividend
        if contract.exercise is None and not date.before_dividend and not at_expiry:
            period = float(self._dates[self._dates.searchsorted(date.time) + 1]) - date.time
            leading = date.moment._replace(lead=lead(self._market, date.time, period))
            date = GridSlice(date.lattice, leading)
        to_host = date.lattice.device.to_host
        [values] = to_host(hold)
        still = np.maximum(values[-1], 0)
        holds = np.maximum(self._weights @ values[:-1], still)
        for side, payoff in contract.exercise_values(date).items():
            own = edges[:, :, _SIDES.index(side)]
            if at_expiry:
                own[...] = contract.strike, (0 if side < 0 else math.inf), 0
                continue
            payoff, spots = to_host(payoff), to_host(date.spots)
            interest, paid = date.lead if contract.exercise is None else (0, 0)
            carry = 4 * date.discount * abs(interest * contract.strike - paid * spots)
            noise = 1e-11 * date.discount * (contract.strike + spots)
            endless = self._endless(date, side, (payoff - still - noise)[0 if side < 0 else -1] > 0)
            core = slice(*date.lattice.grid.core)  # and then toward the strike
            gains = (payoff - noise - holds)[:, core][:, ::-side]
            ends = date.lattice.grid.x[core][::-side], carry[core][::-side]
            found = [_interval(date, gain, *ends, side, endless) for gain in gains]
            own[...] = np.reshape(found, own.shape)

    def _endless(self, date: GridSlice, side: int, gains_at_end: bool) -> bool:
        """Whether a put is exercised as the spot goes to 0, or a call as it grows."""
        curve = self._market.rate if side < 0 else self._market.asset.dividend_yield
        later = self._integrals[side][self._chances > date.time]
        earned = float(later.min()) - curve.integral(date.time) if later.size else 0
        return earned > 1e-14 or (earned > -1e-14 and gains_at_end)


def _interval(
    date: GridSlice, gain: Floats, x: Floats, carry: Floats, side: int, endless: bool
) -> tuple[float, float, float]:
    grid = date.lattice.grid
    beyond = 0.0 if side < 0 else math.inf
    [inside] = (gain > 0).nonzero()
    if not inside.size:
        edge = date.forward * math.exp(x[0])
        return (edge, beyond, math.inf) if endless else (math.nan,) * 3

    def crossing(last: int, outward: int) -> float:
        """In cells. Exercise on dates starts sooner than at any moment, by OVERSHOOT times the
        deviation across the boundary. The slope there is sqrt(2) carry over that deviation."""
        if not 0 <= last + outward < len(gain):
            return last
        slope = gain[last] - gain[last + outward]
        early = min(OVERSHOOT * math.sqrt(2) * carry[last] / slope, len(gain) / 8)
        return float(last + outward * (gain[last] / slope - early))

    near = crossing(inside[-1], 1)
    far = -math.inf if endless else crossing(inside[0], -1)
    if near < far:
        return (math.nan,) * 3
    spot, other = (date.forward * math.exp(x[0] - side * grid.dx * cells) for cells in (near, far))
    return spot, other, spot * grid.dx / 4


def report(
    points: Points, strike: float, edges: Floats, pairs: list[tuple[float, Floats, Floats]]
) -> tuple[Boundary, list[Notice]]:
    """`pairs` are runs that differ in one size, each with the error per unit of their gap."""
    centre = edges[:, :, 0]
    near, far, errors = (centre[..., field].copy() for field in (_NEAR, _FAR, _FLOOR))
    lost = np.isinf(errors)
    with np.errstate(invalid="ignore"):
        unsure = np.minimum(abs(far - near), near)  # for a region that a coarser run does not find
        for factor, one, other in pairs:
            gaps = abs(one[..., _NEAR] - other[..., _NEAR])
            errors += factor * np.where(
                np.isnan(gaps[:, :, 0]), unsure, np.fmax.reduce(gaps, axis=2)
            )
    # A put's edge that is beyond the grid lies between there and 0. A call's has no bound.
    near[..., 0] /= np.where(lost[..., 0], 2, 1)
    errors[..., 0] = np.where(lost[..., 0], near[..., 0], errors[..., 0])

    nearest = np.nan_to_num(abs(near - strike), nan=np.inf).argmin(axis=-1)[..., None]
    spots, spot_errors = (np.take_along_axis(each, nearest, -1)[..., 0] for each in (near, errors))
    ends = np.sort(np.stack([near, far], axis=-1))
    regions = [
        [[(a, b if b < math.inf else None) for a, b in cell if a == a] for cell in row]
        for row in ends.tolist()
    ]
    boundary = Boundary(spots, spot_errors, regions)
    message = (
        "Part of the boundary lies beyond the grid, far from the strike. There a put's error "
        "reaches down to 0, and a call's spot is only a lower bound, with a null error."
    )
    return boundary, [Notice(code="boundary_beyond_grid", message=message)] * bool(lost.any())
