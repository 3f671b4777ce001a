"""Values and their errors from the three levels of fineness.

A value is Richardson's extrapolation, at second order, from the coarsest level and the finest. The
same from the coarsest and the middle one differs from it by a gap, which is zero if the levels show
exactly that order. What extrapolation leaves is a known multiple of that gap, given its own order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volkern.devices.device import Floats
from volkern.methods.finite_difference.axes import MULTIPLES

WINDOW = np.array([0, -0.5, 0.5, -1, 1])
"""The spots at which errors are measured, in cells of the coarsest level from today's. A gap that
happens to pass through zero at one spot shows at the others."""

# Two further terms can cancel in the gap, so three levels cannot prove the order. They are trusted
# for it to an eighth, and an order of 1.875 would change the extrapolation's step by this share.
_UNPROVED = 3 / (2**1.875 - 1) - 1
_ORDERS = np.linspace(0.5, 1.99, 16)  # at 2 itself, both the gap and what is left are zero


class Extrapolated(NamedTuple):
    values: Floats
    errors: Floats


def _richardson(levels: Floats, finer: int) -> Floats:
    ratio = (MULTIPLES[finer] / MULTIPLES[0]) ** 2
    return np.asarray(levels[finer] + (levels[finer] - levels[0]) / (ratio - 1))


def _by_order() -> tuple[Floats, Floats]:
    """For a term of each of _ORDERS: the ratio of its two steps between levels, and what
    extrapolation leaves of it over the gap that it makes."""
    terms = np.array(MULTIPLES, float)[:, None] ** -_ORDERS
    left, gaps = _richardson(terms, 2), _richardson(terms, 2) - _richardson(terms, 1)
    return (terms[1] - terms[0]) / (terms[2] - terms[1]), abs(left / gaps)


_RATIOS, _MISSES_FOR_GAP = _by_order()


def extrapolated(levels: Floats, order: float) -> Extrapolated:
    """From [level, ...] values whose error, once extrapolated, should be at least of some order.
    Where the levels themselves converge more slowly, the order that they show counts."""
    values, (coarse, middle, fine) = _richardson(levels, 2), levels
    gaps, steps = abs(values - _richardson(levels, 1)), abs(values - fine)
    ratios = (middle - coarse) / np.where(fine == middle, np.inf, fine - middle)
    orders = np.minimum(np.where(ratios > 1, np.interp(ratios, _RATIOS, _ORDERS), order), order)
    return Extrapolated(
        values, np.interp(orders, _ORDERS, _MISSES_FOR_GAP) * gaps + _UNPROVED * steps
    )


def whole_steps(levels: Floats) -> Floats:
    """The most that extrapolation moves each output, from [level, output, state]."""
    return np.asarray(abs(_richardson(levels, 2) - levels[2]).max(axis=-1))


def swings(levels: Floats) -> Floats:
    """The most that each output changes between any levels, from [level, output, state]."""
    return np.asarray(np.ptp(levels, axis=0).max(axis=-1))


def undecided(
    levels: Floats, values: Floats, time_values: Floats, exercised: NDArray[np.bool_]
) -> Floats:
    """What each output may miss by for lying within a cell of the exercise boundary, on either side
    of which it may truly be. `levels` is [level, output, state], and `time_values` and `exercised`
    are [level, state].

    Gamma jumps at the boundary and other Greeks bend, so they may be anywhere in their range over
    the window. The time value grows as the square of the distance, which is known to half of it."""
    errors = abs(levels - values[:, None]).max(axis=(0, 2))
    errors[0] = time_values.max() / 4 if exercised[:, 0].any() else 0
    return np.asarray(errors)
