"""Puts and digitals on exp(X), from the transform on the line Re u = 1/2 (Lewis, 2001)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.contracts.portfolio import Shape, Term
from volkern.devices.device import Floats
from volkern.models.dynamics import Dynamics
from volkern.models.variance import Complexes
from volkern.transforms import filon
from volkern.transforms.joint import JointTransform

_MAX_RIPPLES = 2048


def option_values(
    dynamics: Dynamics, terms: Sequence[Term], target: float
) -> tuple[Floats, Floats]:
    """The values and errors of one unit of each term. They share a shape and an underlying."""
    numeraires = {mix: i for i, mix in enumerate(dict.fromkeys(t.numeraire for t in terms))}
    transform = JointTransform(terms[0].underlying, list(numeraires))
    columns = np.array([numeraires[term.numeraire] for term in terms])
    levels = np.array([term.level for term in terms])
    is_put = terms[0].shape is Shape.PUT
    if dynamics.gaussian or not transform.underlying.any():
        return _lognormal(dynamics, transform, columns, levels, is_put)

    def log_integrand(omega: Floats, dynamics: Dynamics = dynamics) -> Complexes:
        u = 0.5 + 1j * omega
        return transform(dynamics, u) - (np.log(0.25 + omega**2) if is_put else np.log(u))

    # Jumps only shrink the integrand, but not steadily, so its tail is judged without them.
    diffusion = log_integrand(filon.OCTAVES, Dynamics(dynamics.factor, others=dynamics.others))
    heights = np.exp(diffusion.real)
    if dynamics.jumps.intensity:
        heights *= np.exp(log_integrand(np.zeros(1)).real) / heights[:, :1]
    tails = 2 * np.cumsum((heights * filon.OCTAVES)[:, ::-1], axis=1)[:, ::-1]
    edges = _edges(dynamics, transform, int((tails.max(axis=0)[:-1] > target).sum()))
    panels = filon.fit(log_integrand, edges, target)
    last = np.searchsorted(filon.OCTAVES, edges[-1], side="right") - 1

    masses = np.exp(transform(dynamics, np.zeros(1, complex)).real[:, 0])
    k, integrals, errors = np.log(levels), np.empty(len(terms)), np.empty(len(terms))
    for column in range(len(numeraires)):
        own = columns == column
        integrals[own] = panels.integrals(column, k[own])
        tail = tails[column, last]
        if edges[-1] == filon.OCTAVES[-1]:  # a tail that turns steadily mostly cancels
            turning = abs(panels.slopes[column, panels.middles.argmax()] - k[own])
            tail = np.minimum(30 * tail, 4 * heights[column, -1] / (turning + 1e-300))
        slope = panels.radii * panels.middles @ abs(panels.coefficients[column, :, 0])
        errors[own] = panels.errors[column] + tail + 2e-15 * slope  # k itself is rounded
    ceiling = masses[columns] * (levels if is_put else 1)
    factor = np.exp(k / 2 if is_put else -k / 2) / math.pi
    values = np.clip(ceiling - factor * integrals, 0, ceiling)
    return values, np.minimum(factor * errors, ceiling) + 1e-15 * ceiling


def _edges(dynamics: Dynamics, transform: JointTransform, octaves: int) -> Floats:
    """Octaves, cut so that no panel can step over a ripple. Jumps of nearly one size make the
    integrand swell again every 2 pi / size, until their spread damps it."""
    edges = filon.OCTAVES[: max(octaves, 1) + 1]
    jumps, exposure = dynamics.jumps, abs(transform.underlying).max()
    size = abs(jumps.mean) * exposure
    if not jumps.intensity or not size:
        return edges
    width = math.pi / size / math.sqrt(1 + jumps.intensity * transform.periods.sum() / 4)
    until = min(edges[-1], 9 / (jumps.std * exposure) if jumps.std else math.inf)
    if until > width * _MAX_RIPPLES:
        until = width * _MAX_RIPPLES
        edges = edges[edges <= until]
    return np.union1d(edges, np.arange(0, min(until, edges[-1]), width))


def _lognormal(
    dynamics: Dynamics,
    transform: JointTransform,
    columns: NDArray[np.int_],
    levels: Floats,
    is_put: bool,
) -> tuple[Floats, Floats]:
    """Black's formula. The log transform of a normal X is a parabola, known from three points."""
    down, log_mass, up = transform(dynamics, np.array([-1, 0, 1], complex)).real[columns].T
    mean, deviation = (up - down) / 2, np.sqrt(np.maximum(up + down - 2 * log_mass, 0))
    z = (np.log(levels) - mean) / np.maximum(deviation, 1e-100)
    below = np.exp(log_mass) * special.ndtr(z)
    rounding = 1e-15 * np.exp(log_mass) * (1 + abs(mean))
    if is_put:
        return levels * below - np.exp(up) * special.ndtr(z - deviation), rounding * levels
    return below, rounding * (1 + np.exp(-(z**2) / 2) / np.maximum(deviation, 1e-15))
