"""Fourier integrals by Filon's method on adaptive Legendre panels.

Each panel takes out the integrand's own rate of turning, fits a polynomial to the rest, and
integrates that against exp(-i omega k) exactly. So one evaluation serves every k, the error does
not depend on k, and a tail that decays slowly (|rho| = 1, v0 = 0, one day) costs a panel an octave.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volkern.devices.device import Device, Floats, Launch, teams_for
from volkern.models.variance import Complexes

OCTAVES = np.append(0, 2.0 ** np.arange(-1, 31))
_ORDER = 16  # kFilonOrder in the kernel
_TURNS = 2 * np.resize([1, 1j, -1, -1j], _ORDER)
_NEGLIGIBLE = 1e-22  # a panel this slight is left out: all of them stay below rounding
_MAX_PANELS = 4096


@functools.cache
def legendre(order: int) -> tuple[Floats, Floats]:
    """Gauss's nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    basis = np.polynomial.legendre.legvander(nodes, order - 1)
    return nodes, basis * weights[:, None] * (np.arange(order) + 0.5)


@functools.cache
def _half_rule(order: int) -> tuple[Floats, Floats]:
    """The positive half of a rule that integrates P_n(t) exp(i turn t) for turns up to `order`."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * order + 4)
    nodes, weights = nodes[order + 2 :], weights[order + 2 :]
    return nodes, 2 * np.polynomial.legendre.legvander(nodes, order - 1) * weights[:, None]


@functools.cache
def _closed_forms(order: int) -> Floats:
    """The coefficients of the closed forms of `moments`, by Bessel's recurrence: [cosine or sine,
    power of 1 / turn from the first, n]."""
    before, rows = np.zeros((2, 2, order + 1))
    before[0, 0] = rows[1, 0] = 2
    forms = []
    for n in range(order):
        forms.append(rows[:, :order] * (-1) ** (n // 2))
        before, rows = rows, (2 * n + 1) * np.roll(rows, 1, axis=1) - before
    return np.stack(forms, axis=-1)


def moments(turn: Floats, order: int) -> Complexes:
    """The integrals of P_n(t) exp(i turn t) over [-1, 1], with n last. They are 2 i^n times the
    spherical Bessel functions, whose closed forms are stable only where the turn is above n."""
    integrals, slow = np.zeros((*turn.shape, order), complex), abs(turn) <= order
    nodes, rule = _half_rule(order)
    angles, fast = turn[slow][:, None] * nodes, turn[~slow][:, None]
    cosines, sines = np.cumprod((1 / fast).repeat(order, axis=1), axis=1) @ _closed_forms(order)
    closed = cosines * np.cos(fast) + sines * np.sin(fast)
    integrals.real[slow, ::2] = np.cos(angles) @ rule[:, ::2]
    integrals.imag[slow, 1::2] = np.sin(angles) @ rule[:, 1::2]
    integrals.real[~slow, ::2], integrals.imag[~slow, 1::2] = closed[:, ::2], closed[:, 1::2]
    return integrals


@dataclass(frozen=True)
class Panels:
    """A fit of several integrands, its columns, over omega > 0."""

    middles: Floats
    radii: Floats
    slopes: Floats
    """The rate of turning that each panel takes out, [column, panel]."""
    coefficients: Complexes
    """The Legendre coefficients of what is left, [column, panel, order]."""
    errors: Floats
    """The error of each integral, [column]."""

    def integrals(self, device: Device, column: int, k: Floats) -> Floats:
        """The real part of the integral of exp(-i omega k) times a column, for each k."""
        xp, terms = device.xp, self.coefficients[column] * _TURNS * self.radii[:, None]
        live = np.flatnonzero(~(abs(terms).max(axis=1) < _NEGLIGIBLE))
        arguments = {
            "middles": xp.asarray(self.middles[live]),
            "radii": xp.asarray(self.radii[live]),
            "slopes": xp.asarray(self.slopes[column, live]),
            "terms": xp.asarray(np.ascontiguousarray(terms[live]).view(np.float64)),
            "k": xp.asarray(k),
            "integrals": (integrals := xp.empty(k.size, np.float64)),
            "panels": live.size,
            "count": k.size,
        }
        device.run(teams_for(k.size), Launch("filon_integrals", arguments))
        return device.to_host(integrals)


def fit(log_integrand: Callable[[Floats], Complexes], edges: Floats, target: float) -> Panels:
    """Split the panels between `edges` until each is good to `target`. `log_integrand` gives
    [column, omega], and its imaginary part must be continuous."""
    nodes, to_coefficients = legendre(_ORDER)
    middles, radii = (edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2
    done, count = [], 0
    while middles.size:
        offsets = radii[:, None] * nodes
        logs = log_integrand((middles[:, None] + offsets).ravel()).reshape(-1, *offsets.shape)
        slopes = (logs[..., -1] - logs[..., 0]).imag / (offsets[:, -1] - offsets[:, 0])
        values = np.exp(logs - 1j * slopes[..., None] * offsets)
        coefficients = values @ to_coefficients
        rounding = 2e-15 * radii * (abs(values) * (1 + abs(logs))).max(axis=-1)
        misfit = radii * abs(coefficients[..., -2:]).sum(axis=-1)
        count += middles.size
        split = (misfit > target + 20 * rounding).any(axis=0) & (count < _MAX_PANELS)
        keep = ~split
        errors = (misfit + rounding)[:, keep].sum(axis=1)
        done.append((middles[keep], radii[keep], slopes[:, keep], coefficients[:, keep], errors))
        halves = radii[split] / 2
        middles = np.concatenate([middles[split] - halves, middles[split] + halves])
        radii = np.tile(halves, 2)
    all_middles, all_radii, all_slopes, all_coefficients, all_errors = zip(*done, strict=True)
    return Panels(
        np.concatenate(all_middles),
        np.concatenate(all_radii),
        np.concatenate(all_slopes, axis=1),
        np.concatenate(all_coefficients, axis=1),
        np.sum(all_errors, axis=0),
    )
