"""A chain's model vols and their gradients, quickly enough to sit inside an optimiser.

The frequencies are fixed for each expiry, so a price is a fixed weighted sum of the transform,
with Filon's weights. Black's transform is taken off first, which removes the poles near zero.
"""

from collections.abc import Mapping

import numpy as np

from volkern.calibration import slopes
from volkern.calibration.cleaning import Smiles
from volkern.devices.device import Floats
from volkern.transforms import black, filon

# The panels' edges in frequency, in units of 1 / the at-the-money deviation of their expiry.
_EDGES = np.array([0, 1.5, 3.5, 7, 14, 28, 60, 140, 400])
_ORDER = 10
# Below this share of a quote's value the vol goes on as a line, which keeps a gradient.
_FLOOR = 1e-3


class Vols:
    def __init__(self, smiles: Smiles) -> None:
        quotes = smiles.quotes
        times, starts, expiry = np.unique(quotes["years"], return_index=True, return_inverse=True)
        k, self._root_years = np.log(quotes["strike"] / smiles.forwards), np.sqrt(quotes["years"])
        self._distances, self._near = abs(k), smiles.vols * self._root_years
        self._spans = list(map(slice, starts, [*starts[1:], len(k)]))
        scales = np.array(
            [self._near[span][self._distances[span].argmin()] for span in self._spans]
        )
        middles, radii = (
            (_EDGES[1:] + sign * _EDGES[:-1]) / 2 / scales[:, None] for sign in (1, -1)
        )
        nodes, to_coefficients = filon.legendre(_ORDER)
        omega = (middles[..., None] + radii[..., None] * nodes).reshape(len(times), -1)
        self._u, self._times = 0.5 + 1j * omega, times[:, None]
        self._black = np.exp(-(omega**2 + 0.25) * scales[:, None] ** 2 / 2)
        turns = np.exp(-1j * k[:, None] * middles[expiry]) * radii[expiry]
        weights = (
            filon.moments(-k[:, None] * radii[expiry], _ORDER)
            @ to_coefficients.T
            * turns[..., None]
        )
        weights = weights.reshape(len(k), -1) / (omega[expiry] ** 2 + 0.25)
        # The weights are viewed as pairs of floats, so that one real product gives the real part.
        self._weights = (-np.exp(self._distances / 2)[:, None] / np.pi * weights.conj()).view(float)
        self._control = black.time_values(self._distances, scales[expiry])[0]
        self._floors = np.maximum(_FLOOR * black.time_values(self._distances, self._near)[0], 1e-10)

    def __call__(self, parameters: Mapping[str, float], names: list[str]) -> tuple[Floats, Floats]:
        """The model's vols, and their derivatives in the named parameters, [quote, name]."""
        logs = slopes.log_transform(parameters, self._u, self._times)
        transform = np.exp(logs.value)
        rows = [transform - self._black, *(transform * logs.slopes[name] for name in names)]
        stacked = np.stack(rows, axis=1).view(float)
        sums = np.concatenate(
            [
                self._weights[span] @ integrands.T
                for span, integrands in zip(self._spans, stacked, strict=True)
            ]
        )
        values = np.nan_to_num(self._control + sums[:, 0], nan=0.99)
        held = np.clip(values, self._floors, 0.99)
        self._near = black.deviations(self._distances, held, self._near)
        vegas = black.time_values(self._distances, self._near)[1] * self._root_years
        vols = self._near / self._root_years + (values - held) / vegas
        return vols, np.nan_to_num(sums[:, 1:]) / vegas[:, None]
