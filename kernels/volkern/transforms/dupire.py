"""Calls of every strike under a local volatility, by Dupire's forward equation.

Places are log(strike / forward), and calls are in units of the forward. A slice takes a tenth of
a millisecond, and each waits for the one before, so this runs on the CPU.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.devices import open_device
from volkern.devices.device import Floats, Launch
from volkern.executors import watch
from volkern.transforms import black

_POINTS_A_SIDE, _STEPS = 150, 12  # at a fineness of 1
_DAMPED_STEPS = 2
_FARTHEST = 30.0


class Interpolation(NamedTuple):
    """Cubic interpolation from a grid's points to some places."""

    points: NDArray[np.intp]
    weights: Floats

    def __call__(self, values: Floats) -> Floats:
        """From [point, ...] values to [place, ...] ones."""
        return np.asarray(np.einsum("qj,qj...->q...", self.weights, values[self.points]))


class DupireGrid:
    """The strikes on which the equation is solved, and its step over one slice."""

    def __init__(self, least: float, most: float, fineness: int = 1) -> None:
        """A grid for deviations of log spot from `least` to `most`. It is dense at the money."""
        width, reach = least / 2, min(10 * most + most**2 / 2, _FARTHEST)
        even = np.linspace(-1, 1, 2 * _POINTS_A_SIDE * fineness + 1)
        self.places = width * np.sinh(even * np.arcsinh(reach / width))
        # Differences in the strike itself keep the forward exact.
        down, up = -np.expm1(-np.diff(self.places)[:-1]), np.expm1(np.diff(self.places)[1:])
        self._below, self._above = (np.pad(1 / (gap * (down + up)), 1) for gap in (down, up))
        self._shares = np.diff(np.linspace(0, 1, _STEPS * fineness + 1) ** 2)

    def payoffs(self) -> Floats:
        return intrinsic(self.places)

    def quantiles(self, calls: Floats, scores: Floats) -> Floats:
        """The places below which the spot is as likely to lie as a normal is below each score."""
        chances = (1 + np.diff(calls) / np.diff(np.exp(self.places))).clip(1e-12, 1 - 1e-12)
        middles = (self.places[1:] + self.places[:-1]) / 2
        return np.asarray(np.interp(scores, special.ndtri(np.maximum.accumulate(chances)), middles))

    def reader(self, places: Floats) -> Interpolation:
        cells = np.searchsorted(self.places, places).clip(2, len(self.places) - 2)
        points = cells[:, None] + np.arange(-2, 2)
        node, *others = (self.places[np.roll(points, shift, axis=1)] for shift in range(4))
        return Interpolation(
            points, np.prod([(places[:, None] - x) / (node - x) for x in others], axis=0)
        )

    def advance(
        self,
        calls: Floats,
        vols: Floats,
        years: float,
        moves: Floats | None = None,
        slopes: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """The calls some years later, and their [point, parameter] slopes. `moves` are the vols'
        slopes in those parameters, and `slopes` are the calls' at the start, if not 0."""
        watch.check()
        sources = np.empty((len(calls), 0)) if moves is None else 2 * vols[:, None] * moves
        later, carried = calls.copy(), np.zeros(sources.shape) if slopes is None else slopes.copy()
        fields = {
            "below": self._below,
            "above": self._above,
            "variances": vols**2,
            "sources": np.ascontiguousarray(sources),
            "lengths": years * self._shares,
            "calls": later,
            "slopes": carried,
            "room": np.zeros(4 * len(calls) + sources.size),
            "points": len(calls),
            "parameters": sources.shape[1],
            "steps": len(self._shares),
            "damped": _DAMPED_STEPS,
        }
        open_device("cpu").run(1, Launch("forward_calls", fields))
        return later, carried


def intrinsic(places: Floats) -> Floats:
    """What calls are worth at no vol."""
    return np.asarray(np.maximum(-np.expm1(places), 0))


def black_calls(places: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Black's calls, and their slopes in the deviation."""
    values, slopes = black.time_values(abs(places), deviations)
    units = np.exp(np.minimum(places, 0))
    return intrinsic(places) + units * values, units * slopes


def implied_deviations(places: Floats, calls: Floats) -> Floats:
    """The deviations at which Black's formula gives these calls, or NaN where none does."""
    time_values = (calls - intrinsic(places)) * np.exp(-np.minimum(places, 0))
    return black.deviations(abs(places), time_values)
