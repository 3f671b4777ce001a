"""A coordinate that crowds nodes toward some places."""

from typing import NamedTuple, Self

import numpy as np

from volkern.devices.device import Floats

_SAMPLES = np.sinh(np.linspace(-14, 14, 57))  # in widths from a centre
_NEWTON_STEPS = 3


class Stretch(NamedTuple):
    """A coordinate in which nodes are even: a sum of inverse sinhs, one for each dense place."""

    centres: Floats
    widths: Floats
    weights: Floats

    @classmethod
    def of(cls, *places: tuple[float, float, float]) -> Self:
        return cls(*np.array(places).T)

    def at(self, x: Floats) -> Floats:
        return np.asarray(np.arcsinh((x[:, None] - self.centres) / self.widths) @ self.weights)

    def inverse(self, places: Floats) -> Floats:
        """By Newton's method, from a table that is dense in the same places."""
        samples = np.sort(self.centres + _SAMPLES[:, None] * self.widths, axis=None)
        x = np.interp(places, self.at(samples), samples)
        for _ in range(_NEWTON_STEPS):
            offsets = (x[:, None] - self.centres) / self.widths
            slopes = (1 + offsets * offsets) ** -0.5 @ (self.weights / self.widths)
            x -= (np.arcsinh(offsets) @ self.weights - places) / slopes
        return x
