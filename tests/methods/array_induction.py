"""The conditional PDE as plain array code: the oracle that its kernels are held to.

Values are [outer node, inner node, point], with the value at no volatility beside them.
"""

import numpy as np
from scipy import linalg

from volkern.methods.conditional_pde.generator import NEAR_ZERO, generator


def transfer_matrices(model, nodes, omega, period):
    """[frequency, start node, end node], on every node."""
    terms, coefficients = generator(model, nodes, omega)
    return linalg.expm(period * np.tensordot(coefficients, terms, 1))


def _moved(factors, spectra):
    """Each factor acts along its own axis."""
    for axis, matrices in enumerate(factors):
        along = np.moveaxis(spectra, axis, 0)
        spectra = np.moveaxis(np.einsum("kij,j...k->i...k", matrices, along), 0, axis)
    return spectra


def step_back(grid, factors, values, still):
    """The values a period earlier, where they may grow with the spot without limit."""
    points, (low, high) = grid.fields(), grid.core
    x, growth = points["x"], points["growth"]
    line = (still[-1] - still[high]) / (growth[-1] - growth[high]) * growth
    rest = values - line
    level = rest[..., [grid.taper // 2]]
    rest[..., : grid.taper] = level + points["taper"] * (rest[..., : grid.taper] - level)
    ramp = (rest[..., -1:] - level) / (grid.size * grid.dx)
    moved = np.fft.irfft(_moved(factors, np.fft.rfft(rest - ramp * x)), grid.size)
    ramp = _moved([matrices[:1] for matrices in factors], ramp)
    moved += ramp.real * x + ramp.imag / NEAR_ZERO + line
    moved[..., :low], moved[..., high:] = still[:low], still[high:]
    return moved


def positive(gain):
    """max(gain, 0), with the Euler-Maclaurin terms of each kink between two points."""
    left, right = gain[..., :-1], gain[..., 1:]
    rise = abs(right - left)
    place = np.minimum(abs(left) / (rise + 1e-300), 1)
    kink, hollow = np.where((left > 0) != (right > 0), rise, 0), place * (place - 1)
    mass, tilt = kink * (hollow / 2 + 1 / 12), kink * hollow * (place - 0.5) / 3
    result = np.maximum(gain, 0)
    result[..., :-1] += mass * (1 - place) + tilt
    result[..., 1:] += mass * place - tilt
    return result


def at(grid, values, growths):
    """The values at other growths: cubic in x, and linear in the spot below the grid."""
    known = np.exp(grid.x)
    inside = np.maximum(growths, known[0])
    place = np.log(inside) / grid.dx + grid.origin
    first = np.clip(np.floor(place) - 1, 0, grid.size - 4).astype(int)
    t, below = place - first, (growths - inside) / (known[1] - known[0])
    weights = (
        (1 - t) * (t - 2) * (t - 3) / 6 - below,
        t * (t - 2) * (t - 3) / 2 + below,
        t * (1 - t) * (t - 3) / 2,
        t * (t - 1) * (t - 2) / 6,
    )
    return sum(weight * values[..., first + i] for i, weight in enumerate(weights))


def bermudan_straddle(model, space, grid, market, times, strike):
    """Today's values. It can be exercised at each time after today, and before a cash dividend."""
    values, still = np.zeros((*space.counts, grid.size)), np.zeros(grid.size)
    cash = {dividend.time: dividend.cash for dividend in market.dividends}

    def exercised(values, still, gains):
        least = np.maximum(still, 0)
        floored = np.maximum(values, least)
        values = values + sum(positive(g - np.where(g > least, values, floored)) for g in gains)
        return values, still + sum(np.maximum(gain - least, 0) for gain in gains)

    for earlier, time in zip(times[-2::-1], times[:0:-1], strict=True):
        forward = market.asset.forward(time)
        call = market.discount(time) * (forward * np.exp(grid.x) - strike)
        if time in cash:
            left = positive(np.exp(grid.x) - cash[time] / forward)
            later = market.discount(time) * (forward * left - strike)
            moved = at(grid, values, left), at(grid, still, left)
            values, still = exercised(*exercised(*moved, (later, -later)), (call,))
        else:
            values, still = exercised(values, still, (call, -call))
        axes = zip(model.parts, space.axes, strict=True)
        factors = [transfer_matrices(*axis, grid.omega, time - earlier) for axis in axes]
        values = step_back(grid, factors, values, still)
    return values
