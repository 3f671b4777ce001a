"""A grid in one or two log spots, and the conditional PDE on it by FFT."""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from volkern.devices.device import TEAM, Array, Device, Floats, teams_for
from volkern.methods.conditional_pde.nodes import lagrange
from volkern.methods.conditional_pde.regression.periods import Period
from volkern.paths.payoffs.plain import DISCOUNT
from volkern.payoff.code import Block, link
from volkern.regression.chain import Agenda, Chain, before_dividend
from volkern.regression.process import Process
from volkern.regression.running import Memory, Runner
from volkern.regression.symbols import DATE
from volkern.regression.timetable import timetable_of

_STENCIL = np.arange(-2, 4)
_TAPER = 0.08  # of each side, over which values are blended so that the two ends meet
_DAMPING, _FILTER_ORDER = 4.0, 8
"""The highest frequency falls by at least exp(-_DAMPING) in a period. Where a path's variance is
too low for that, a filter adds the rest, as this power of the frequency. Otherwise a kink would
ring across the whole grid, and each date's maximum would turn the ripples into value."""
_DISTANCES = np.geomspace(1e-3, 12, 80)


def _rewards(chain: Chain, agenda: Agenda) -> list[Block]:
    """A block that stores a date's discounted reward, for states that are each asset's exp(x)."""
    spots = tuple(before_dividend(i, Memory.STATES.load(i)) for i in range(len(chain.today.spots)))
    _, reward = chain.arrive(agenda, chain.today._replace(spots=spots))
    return [Memory.RESULTS.store([DISCOUNT * reward], DATE)]


@dataclass(frozen=True)
class Lattice:
    """Equally spaced points in each asset's x. Values on it are [batch, x of each asset]."""

    ends: tuple[tuple[float, float], ...]
    size: int

    @classmethod
    def around(cls, process: Process, size: int) -> Self:
        ends, expiry = [], process.program.expiry
        for asset in process.model.marginals:
            reaches = [5 * asset.deviation(expiry) + 1e-3] * 2
            if asset.affine:
                tails = (-asset.affine.log_tail(expiry, side, _DISTANCES) for side in (-1, 1))
                reaches = [
                    float(np.interp(c, t, _DISTANCES)) for c, t in zip((7, 10), tails, strict=True)
                ]
            margin = _TAPER * sum(reaches)
            ends.append((-reaches[0] - margin, reaches[1] + margin))
        return cls(tuple(ends), size)

    def coarser(self, halvings: int) -> Self:
        return replace(self, size=self.size >> halvings)

    @property
    def points(self) -> int:
        return int(self.size ** len(self.ends))

    @functools.cached_property
    def axes(self) -> list[Floats]:
        return [np.linspace(*ends, self.size, endpoint=False) for ends in self.ends]

    def weights(self, axis: int, x: Floats) -> Floats:
        """The [x, point] weights that interpolate along one axis."""
        points = self.axes[axis]
        places = np.clip((x - points[0]) / (points[1] - points[0]), 0, self.size - 1)
        centres = np.clip(places.astype(int), 2, self.size - 4)
        weights = np.zeros((len(x), self.size), np.float32)
        np.put_along_axis(
            weights, centres[:, None] + _STENCIL, lagrange(_STENCIL, places - centres), 1
        )
        return weights

    def resampled(self, device: Device, values: Array, axes: list[Floats]) -> Array:
        """Values interpolated to the product of other axes."""
        matrices = [device.xp.asarray(self.weights(i, x)) for i, x in enumerate(axes)]
        values = values @ matrices[-1].transpose()
        return matrices[0] @ values if len(axes) > 1 else values

    def rewards(self, device: Device, process: Process) -> Array:
        """What stopping brings in today's money, as [date, x of each asset]."""
        xp, teams, dates = device.xp, teams_for(self.points), len(process.dates)
        growths = np.exp(np.meshgrid(*self.axes, indexing="ij"))
        states = xp.asarray(np.array([np.resize(g, teams * TEAM) for g in growths], np.float32))
        rewards = xp.empty((dates, teams * TEAM), np.float32)
        runner = Runner(device, link(timetable_of(process).stages(_rewards, range(dates))), teams)
        device.run(teams, runner.launch(states=states, results=rewards))
        return rewards[:, : self.points].reshape(dates, *growths.shape[1:])

    def thinned(self, values: Array, halvings: int) -> Array:
        """Values on the points that a coarser lattice keeps."""
        return values[(slice(None), *[slice(None, None, 2**halvings)] * len(self.ends))]

    def spectra(self, device: Device, period: Period, values: Array) -> Array:
        """The spectra of each path's solution at the period's start. It overwrites `values`."""
        xp, dimensions, width = device.xp, len(self.ends), max(round(_TAPER * self.size), 2)
        blend = xp.asarray(np.sin(np.linspace(0, np.pi / 2, width + 1, dtype=np.float32)[:-1]) ** 2)
        for view in [values, values.transpose(0, 2, 1)] if dimensions > 1 else [values]:
            middle = (view[..., :1] + view[..., -1:]) / 2
            view[..., :width] = middle + blend * (view[..., :width] - middle)
            view[..., -width:] = middle + blend[::-1] * (view[..., -width:] - middle)
        spectra, exponent, omegas = device.fft.rfftn(values, axes=self._fft_axes), 0, []
        for i, (low, high) in enumerate(self.ends):
            frequencies = np.fft.rfftfreq if i == dimensions - 1 else np.fft.fftfreq
            omega = (2 * np.pi * frequencies(self.size, (high - low) / self.size)).astype(
                np.float32
            )
            omegas.append(xp.asarray(omega.reshape(-1, *[1] * (dimensions - 1 - i))))
        shape = -1, *[1] * dimensions
        for i, omega in enumerate(omegas):
            turn = period.mean[i].reshape(shape) * omega
            spectra *= xp.cos(turn) + 1j * xp.sin(turn)
            highest = np.float32(np.pi * self.size / (self.ends[i][1] - self.ends[i][0]))
            damping = period.covariance[i * dimensions + i].reshape(shape) * (highest**2 / 2)
            lacking = xp.maximum(_DAMPING - damping, 0)
            exponent = exponent - lacking * (omega / highest) ** _FILTER_ORDER
            for j, other in enumerate(omegas[: i + 1]):
                product = omega * other * (-0.5 if i == j else -1)
                exponent = exponent + period.covariance[i * dimensions + j].reshape(shape) * product
        spectra *= xp.exp(xp.maximum(exponent, np.float32(-30)))
        return spectra

    def values(self, device: Device, spectra: Array, kept: float) -> Array:
        # The highest frequency of each axis cannot be shifted and leave the values real.
        spectra[..., -1] = 0
        if len(self.ends) > 1:
            spectra[:, self.size // 2] = 0
        values = device.fft.irfftn(spectra, (self.size,) * len(self.ends), axes=self._fft_axes)
        return (
            values if kept == 1 else self.resampled(device, values, [kept * x for x in self.axes])
        )

    @property
    def _fft_axes(self) -> tuple[int, ...]:
        return tuple(range(1, 1 + len(self.ends)))
