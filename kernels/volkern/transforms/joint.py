"""The joint transform of weighted sums of log returns."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from volkern.devices.device import Floats
from volkern.models.affine import Affine
from volkern.models.variance import Complexes
from volkern.payoff.replication import Mix

_RESOLUTION = 2.0**44
"""Periods that differ only by rounding are made equal, so that they share their solutions."""


class JointTransform:
    """log E exp(Y + u X), for one underlying X and several Y, each a numeraire less a damping."""

    def __init__(self, underlying: Mix, units: Sequence[tuple[Mix, Mix]]) -> None:
        mixes = underlying, *itertools.chain(*units)
        times = sorted({time for mix in mixes for time, _ in mix} | {0.0})
        place = {time: i for i, time in enumerate(times)}
        weights = np.zeros((len(times), len(mixes)))
        for column, mix in enumerate(mixes):
            for time, weight in mix:
                weights[place[time], column] += weight
        # The change in x over a period counts in every later x.
        exposures = np.cumsum(weights[:0:-1], axis=0)[::-1]
        self.periods: Floats = np.diff(times)
        digits, powers = np.frexp(self.periods[1:])
        self.periods[1:] = np.ldexp(np.round(digits * _RESOLUTION) / _RESOLUTION, powers)
        self.underlying: Floats = exposures[:, 0]
        self.numeraires: Floats = exposures[:, 1::2]
        self.dampings: Floats = exposures[:, 2::2]

    def __call__(self, model: Affine, u: Complexes) -> Complexes:
        """The log transform under `model`, [numeraire, u]."""
        if not self.periods.size:
            return np.zeros((self.numeraires.shape[1], u.size), complex)
        pairs = zip(self.underlying, self.numeraires, strict=True)
        exponents = [numeraire[:, None] + weight * u for weight, numeraire in pairs]
        dampings = list(self.dampings[..., None]) if self.dampings.any() else []
        return model.log_transform(self.periods.tolist(), exponents, dampings)


@dataclass(frozen=True)
class Expiries:
    """The transform of x itself, with a column for each of some rising times. It has the fields of
    a `JointTransform` of the last."""

    times: tuple[float, ...]
    underlying: ClassVar[Floats] = np.ones(1)
    numeraires: ClassVar[Floats] = np.zeros((1, 1))
    dampings: ClassVar[Floats] = numeraires

    @property
    def periods(self) -> Floats:
        return np.array(self.times[-1:])

    def __call__(self, model: Affine, u: Complexes) -> Complexes:
        return model.log_transform([np.array(self.times)[:, None]], [u])


Transform = JointTransform | Expiries
