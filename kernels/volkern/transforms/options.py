"""Puts and digitals on exp(X), from the transform on the line Re u = 1/2 (Lewis, 2001)."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from volkern.devices import open_device
from volkern.devices.device import Device, Floats
from volkern.models.affine import Affine
from volkern.models.jumps import Jumps
from volkern.models.variance import Complexes
from volkern.payoff.replication import Shape, Term
from volkern.transforms import filon
from volkern.transforms.joint import Expiries, JointTransform, Transform

TARGET = 1e-13
EXPIRIES_A_FIT = 10
_MAX_RIPPLES = 2048
_HALF_OCTAVES = np.union1d([0.125, 0.25, *filon.OCTAVES], 0.75 * filon.OCTAVES[2:])
_OCTAVE_ERROR = 1e-10
"""About what the pole at omega = i / 2 leaves in a panel of one octave. For a smaller target nearly
all would be split, so they start in halves."""
_MOST_KEPT = 8  # the columns of an inversion that later levels may use again
_USUAL_PANELS = 40  # ripples double an inversion's work once they add this many


def option_values(model: Affine, terms: Sequence[Term], target: float) -> tuple[Floats, Floats]:
    """The values and errors of one unit of each term. They share a shape and an underlying."""
    listed = [(term.numeraire, term.damping) for term in terms]
    units = {unit: i for i, unit in enumerate(dict.fromkeys(listed))}
    columns = np.array([units[unit] for unit in listed])
    levels, underlying = np.array([term.level for term in terms]), terms[0].underlying
    is_put, kept = terms[0].shape is Shape.PUT, len(units) <= _MOST_KEPT
    transform = (_transform if kept else JointTransform)(underlying, tuple(units))
    if model.drivers.gaussian or not transform.underlying.any():
        return _lognormal(model, transform, columns, levels, is_put)
    invert = _invert if kept else _invert.__wrapped__  # only small ones are worth their memory
    inversion = invert(model, transform, is_put, target)
    return _values(open_device("cpu"), inversion, columns, levels, is_put)


def fit_numbers(expiries: Floats) -> NDArray[np.intp]:
    """Numbers the expiries in order, so that those of one number can share an inversion."""
    return np.unique(expiries, return_inverse=True)[1] // EXPIRIES_A_FIT


def put_values(
    device: Device, model: Affine, expiries: Floats, levels: Floats, target: float = TARGET
) -> tuple[Floats, Floats]:
    """The values and errors of puts on exp(x), each at its own expiry and level. One fit serves all
    the expiries, so they should have one of the `fit_numbers`."""
    times, columns = np.unique(expiries, return_inverse=True)
    transform: Transform = Expiries(tuple(times.tolist()))
    invert = _invert_expiries
    if times.size == 1:  # then a lone put's inversion serves
        transform, invert = _transform(((times.item(), 1.0),), (((), ()),)), _invert
    if model.drivers.gaussian:
        return _lognormal(model, transform, columns, levels, is_put=True)
    inversion = invert(model, transform, True, target)
    return _values(device, inversion, columns, levels, is_put=True)


class _Inversion(NamedTuple):
    """The part of a Fourier inversion that does not depend on the level. The arrays are by
    column of the transform."""

    panels: filon.Panels
    masses: Floats
    errors: Floats
    tails: Floats
    last_heights: Floats | None
    """The integrand's size at the last octave, where it has not died out by then."""


_transform = functools.lru_cache(maxsize=256)(JointTransform)


@functools.lru_cache(maxsize=256)
def _invert(model: Affine, transform: Transform, is_put: bool, target: float) -> _Inversion:
    def log_integrand(omega: Floats, model: Affine = model) -> Complexes:
        u = 0.5 + 1j * omega
        return transform(model, u) - (np.log(0.25 + omega**2) if is_put else np.log(u))

    # Jumps only shrink the integrand, but not steadily, so its tail is judged without them.
    diffusion = log_integrand(filon.OCTAVES, Affine(model.factors))
    heights = np.exp(diffusion.real)
    if model.jumps.intensity:
        heights *= np.exp(log_integrand(np.zeros(1)).real) / heights[:, :1]
    tails = 2 * np.cumsum((heights * filon.OCTAVES)[:, ::-1], axis=1)[:, ::-1]
    end = filon.OCTAVES[max((tails.max(axis=0)[:-1] > target).sum(), 1)]
    plain = _HALF_OCTAVES if target < _OCTAVE_ERROR else filon.OCTAVES
    edges = _edges(model, transform, plain[plain <= end])
    panels = filon.fit(log_integrand, edges, target)
    masses = np.ones(len(heights))
    if transform.numeraires.any() or transform.dampings.any():
        masses = np.exp(transform(model, np.zeros(1, complex)).real[:, 0])
    slopes = abs(panels.coefficients[..., 0]) @ (panels.radii * panels.middles)
    return _Inversion(
        panels,
        masses,
        panels.errors + 2e-15 * slopes,  # k itself is rounded
        tails[:, np.searchsorted(filon.OCTAVES, edges[-1], side="right") - 1],
        heights[:, -1] if edges[-1] == filon.OCTAVES[-1] else None,
    )


_invert_expiries = functools.lru_cache(maxsize=8)(_invert.__wrapped__)  # for bumps of the market


def _values(
    device: Device, inversion: _Inversion, columns: NDArray[np.int_], levels: Floats, is_put: bool
) -> tuple[Floats, Floats]:
    panels, masses, fit_errors, tails, last_heights = inversion
    k, integrals, errors = np.log(levels), np.empty(len(levels)), np.empty(len(levels))
    for column in range(len(masses)):
        members, tail = columns == column, tails[column]
        integrals[members] = panels.integrals(device, column, k[members])
        if last_heights is not None:  # a tail that turns steadily mostly cancels
            turning = abs(panels.slopes[column, panels.middles.argmax()] - k[members])
            tail = np.minimum(30 * tail, 4 * last_heights[column] / (turning + 1e-300))
        errors[members] = fit_errors[column] + tail
    ceiling = masses[columns] * (levels if is_put else 1)
    factor = np.exp(k / 2 if is_put else -k / 2) / math.pi
    values = np.minimum(np.maximum(ceiling - factor * integrals, 0), ceiling)
    return values, np.minimum(factor * errors, ceiling) + 1e-15 * ceiling


def _edges(model: Affine, transform: Transform, edges: Floats) -> Floats:
    """The panels' first edges: those given, cut so that no panel can step over a ripple. Jumps of
    nearly one size make the integrand swell again every 2 pi / size, until their spread damps
    it."""
    jumps, exposure = model.jumps, abs(transform.underlying).max()
    if not jumps.intensity or not jumps.mean * exposure:
        return edges
    width, until = _ripples(jumps, exposure, transform.periods.sum())
    until = min(edges[-1], until)
    if until > width * _MAX_RIPPLES:
        until = width * _MAX_RIPPLES
        edges = edges[edges <= until]
    return np.union1d(edges, np.arange(0, min(until, edges[-1]), width))


def _ripples(jumps: Jumps, exposure: float, years: float) -> tuple[float, float]:
    """The width of a panel among ripples, and the frequency at which they end."""
    width = math.pi / abs(jumps.mean * exposure) / math.sqrt(1 + jumps.intensity * years / 4)
    return width, 9 / (jumps.std * exposure) if jumps.std else math.inf


def effort(model: Affine, shortest: float, longest: float) -> float:
    """The work of an inversion, as a multiple of one under Heston's model. Ripples reach as far as
    the transform over its shortest period does, and are as narrow as its longest makes them."""
    jumps = model.jumps
    terms = len(model.factors) + (1 if jumps.variance_inflow else 0)
    if not (jumps.intensity and jumps.mean):
        return terms
    # The transform dies out as a normal's at first, and then as exp(-slope omega).
    fall, variance = -math.log(TARGET), model.integrated_variance(shortest)
    slope = sum(
        math.sqrt(1 - f.rho**2) * (f.v0 + f.kappa * f.theta * shortest) / (f.sigma + 1e-100)
        for f in model.factors
    )
    reach = max(math.sqrt(2 * fall / (variance + 1e-100)), fall / (slope + 1e-100))
    width, until = _ripples(jumps, 1.0, longest)
    return terms * (1 + min(min(reach, until) / width, _MAX_RIPPLES) / _USUAL_PANELS)


def _lognormal(
    model: Affine,
    transform: Transform,
    columns: NDArray[np.int_],
    levels: Floats,
    is_put: bool,
) -> tuple[Floats, Floats]:
    """Values and errors by Black's formula. The log transform of a normal X is a parabola, known
    from three points."""
    down, log_mass, up = transform(model, np.array([-1, 0, 1], complex)).real[columns].T
    mean, deviation = (up - down) / 2, np.sqrt(np.maximum(up + down - 2 * log_mass, 0))
    z = (np.log(levels) - mean) / np.maximum(deviation, 1e-100)
    below = np.exp(log_mass) * special.ndtr(z)
    rounding = 1e-15 * np.exp(log_mass) * (1 + abs(mean))
    if is_put:
        return levels * below - np.exp(up) * special.ndtr(z - deviation), rounding * levels
    return below, rounding * (1 + np.exp(-(z**2) / 2) / np.maximum(deviation, 1e-15))
