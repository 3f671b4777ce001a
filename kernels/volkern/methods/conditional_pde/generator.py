"""The generator of one variance factor and its jumps, for each frequency in log spot."""

from typing import NamedTuple

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.conditional_pde.nodes import Nodes
from volkern.models.affine import Affine
from volkern.models.jumps import Jumps
from volkern.models.variance import Complexes

NEAR_ZERO = 1e-30
"""Stands for frequency 0, so that the imaginary part holds the derivative there."""
_PIECES = 96  # of a jump in variance


class Generator(NamedTuple):
    """A frequency's generator is the sum of the terms, each times its coefficient."""

    terms: Floats
    """Real matrices, as [term, start node, end node]."""
    coefficients: Complexes
    """Their factors, as [frequency, term]."""


def generator(model: Affine, nodes: Nodes | None, omega: Floats) -> Generator:
    """The generator of a model with one factor. With no nodes, its variance is constant."""
    factor, jumps, u = model.factor, model.jumps, 1j * np.maximum(omega, NEAR_ZERO)
    v = nodes.variances if nodes else np.array([factor.v0])
    arriving = jumps.intensity * jumps.normal_transform(u)
    lands_elsewhere = nodes and jumps.variance_inflow
    terms = [np.diag(v), np.eye(len(v))]
    leaving = u * jumps.compensator - jumps.intensity
    coefficients = [u * (u - 1) / 2, leaving if lands_elsewhere else leaving + arriving]
    if nodes:
        drift = factor.kappa * (factor.theta - v)
        first, second, leaning = nodes.derivatives(drift)
        terms += [
            factor.sigma**2 / 2 * v[:, None] * second + drift[:, None] * leaning,
            factor.rho * factor.sigma * v[:, None] * first,
        ]
        coefficients += [np.ones_like(u), u]
    if nodes and lands_elsewhere:
        landings, weights = _landing(jumps, nodes, u)
        terms += list(landings)
        coefficients += list(arriving * weights)
    return Generator(np.array(terms), np.stack(coefficients, axis=1))


def _landing(jumps: Jumps, nodes: Nodes, u: Complexes) -> tuple[Floats, Complexes]:
    """E[exp(u correlation Z) f(v + Z)], for Z the jump in variance: matrices that interpolate f at
    some sizes of Z, and their [size, frequency] weights. f is taken as a parabola on each of many
    short pieces, and the rest is integrated exactly."""
    edges = np.linspace(0, 5, _PIECES + 1) ** 2  # Z / mean reaches a chance of exp(-25)
    starts, widths = edges[:-1, None], np.diff(edges)[:, None]
    sizes = jumps.variance_mean * np.append(edges, starts + widths / 2)
    landings = nodes.weights((nodes.variances + sizes[:, None]).ravel())

    rate = 1 - u * jumps.correlation * jumps.variance_mean
    z = rate * widths
    decay, mass = np.exp(-z), widths * np.exp(-rate * starts)
    m0 = -np.expm1(-z) / z  # the integrals of t^k exp(-z t) over [0, 1]
    m1 = (m0 - decay) / z
    m2 = (2 * m1 - decay) / z
    weights = np.zeros((len(sizes), len(u)), complex)
    weights[:_PIECES] = mass * (m0 - 3 * m1 + 2 * m2)
    weights[1 : _PIECES + 1] += mass * (2 * m2 - m1)
    weights[_PIECES + 1 :] = mass * 4 * (m1 - m2)
    return landings.reshape(len(sizes), nodes.count, nodes.count), weights
