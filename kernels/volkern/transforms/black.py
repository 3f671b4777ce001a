"""Black's formula on arrays, for out-of-the-money options over min(forward, strike)."""

import math

import numpy as np
from scipy import special

from volkern.devices.device import Floats


def time_values(distances: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """And their slopes in the deviation. A distance is |log(strike / forward)|."""
    upper = deviations / 2 - distances / deviations
    values = special.ndtr(upper) - np.exp(distances) * special.ndtr(upper - deviations)
    return values, np.exp(-(upper**2) / 2) / math.sqrt(2 * math.pi)


def deviations(distances: Floats, values: Floats, near: Floats | None = None) -> Floats:
    """vol * sqrt(expiry), or NaN where none gives the value. Newton's method on the logarithm."""
    valid = (values > 1e-200) & (values < 1)
    wanted = np.where(valid, values, 0.5)
    found = (
        np.maximum(2.5 * wanted, distances / np.sqrt(2 - 2 * np.log(wanted)))
        if near is None
        else near
    )
    for _ in range(60):
        own, slopes = time_values(distances, found)
        own = np.maximum(own, 1e-300)
        steps = np.log(wanted / own) * own / np.maximum(slopes, 1e-300)
        found = np.minimum(np.maximum(found + steps, found / 3), np.minimum(found * 3, 30))
        if (abs(steps) < 1e-8 * found).all():
            break
    return np.where(valid, found, np.nan)


def _deviation(distance: float, value: float, found: float) -> float:
    """One of `deviations`, on floats: a lone price would spend its time in NumPy's overhead."""
    if not 1e-200 < value < 1:
        return math.nan
    if not found > 0:
        found = max(2.5 * value, distance / math.sqrt(2 - 2 * math.log(value)))
    for _ in range(60):
        lower = (distance / found - found / 2) / math.sqrt(2)
        own = math.erfc(lower) - math.exp(distance) * math.erfc(lower + found / math.sqrt(2))
        own, slope = max(own / 2, 1e-300), math.exp(-(lower**2)) / math.sqrt(2 * math.pi)
        step = math.log(value / own) * own / max(slope, 1e-300)
        found = min(max(found + step, found / 3), found * 3, 30)
        if abs(step) < 1e-8 * found:
            break
    return found


def implied_one(
    value: float, error: float, forward: float, strike: float, expiry: float
) -> tuple[float, float]:
    """`implied`, for one option."""
    distance, unit = abs(math.log(strike) - math.log(forward)), min(strike, forward)
    middle = _deviation(min(distance, 700), value / unit, math.nan)
    low, high = (
        _deviation(min(distance, 700), (value + by) / unit, middle) for by in (-error, error)
    )
    if math.isnan(low + middle + high):
        return math.nan, math.nan
    spread = max(middle - low, high - middle, 1e-12 * middle)
    return middle / math.sqrt(expiry), spread / math.sqrt(expiry)


def implied(
    values: Floats, errors: Floats, forward: float, strikes: Floats, expiry: float
) -> tuple[Floats, Floats]:
    """Vols and their errors, from undiscounted time values. NaN where one is within its error of
    a value that no volatility gives."""
    ends = (values + np.multiply.outer([-1, 0, 1], errors)) / np.minimum(strikes, forward)
    low, middle, high = deviations(abs(np.log(strikes / forward)), ends) / math.sqrt(expiry)
    spreads = np.maximum(np.maximum(middle - low, high - middle), 1e-12 * middle)
    return middle + 0 * spreads, spreads
