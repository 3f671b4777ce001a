"""Black's formula on arrays, for out-of-the-money options over min(forward, strike)."""

import math

import numpy as np
from scipy import special

from volkern.devices.device import Floats


def time_values(distances: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Black's time values over min(forward, strike), and their slopes in the deviation. A distance
    is |log(strike / forward)|, and a deviation is vol * sqrt(expiry)."""
    upper = deviations / 2 - distances / deviations
    values = special.ndtr(upper) - np.exp(distances) * special.ndtr(upper - deviations)
    return values, np.exp(-(upper**2) / 2) / math.sqrt(2 * math.pi)


def deviations(distances: Floats, values: Floats, near: Floats | None = None) -> Floats:
    """The implied deviations, vol * sqrt(expiry), or NaN where none gives the value. It uses
    Newton's method on the logarithm, from `near` if that is given."""
    valid = (values > 1e-200) & (values < 1)
    wanted = np.where(valid, values, 0.5)
    guesses = (
        np.maximum(2.5 * wanted, distances / np.sqrt(2 - 2 * np.log(wanted)))
        if near is None
        else near
    )
    for _ in range(60):
        reached, slopes = time_values(distances, guesses)
        reached = np.maximum(reached, 1e-300)
        steps = np.log(wanted / reached) * reached / np.maximum(slopes, 1e-300)
        guesses = np.minimum(np.maximum(guesses + steps, guesses / 3), np.minimum(guesses * 3, 30))
        if (abs(steps) < 1e-8 * guesses).all():
            break
    return np.where(valid, guesses, np.nan)


def _deviation(distance: float, value: float, guess: float) -> float:
    """One implied deviation, as in `deviations` but on floats: a lone price would spend its time in
    NumPy's overhead."""
    if not 1e-200 < value < 1:
        return math.nan
    if not guess > 0:
        guess = max(2.5 * value, distance / math.sqrt(2 - 2 * math.log(value)))
    for _ in range(60):
        lower = (distance / guess - guess / 2) / math.sqrt(2)
        reached = math.erfc(lower) - math.exp(distance) * math.erfc(lower + guess / math.sqrt(2))
        reached, slope = max(reached / 2, 1e-300), math.exp(-(lower**2)) / math.sqrt(2 * math.pi)
        step = math.log(value / reached) * reached / max(slope, 1e-300)
        guess = min(max(guess + step, guess / 3), guess * 3, 30)
        if abs(step) < 1e-8 * guess:
            break
    return guess


def implied_one(
    value: float, error: float, forward: float, strike: float, expiry: float
) -> tuple[float, float]:
    """One option's implied vol and its error, as in `implied`."""
    distance, unit = abs(math.log(strike) - math.log(forward)), min(strike, forward)
    middle = _deviation(min(distance, 700), value / unit, math.nan)
    low, high = (
        _deviation(min(distance, 700), (value + by) / unit, middle) for by in (-error, error)
    )
    if math.isnan(low + middle + high):
        return math.nan, math.nan
    deviation_error = max(middle - low, high - middle, 1e-12 * middle)
    return middle / math.sqrt(expiry), deviation_error / math.sqrt(expiry)


def implied(
    values: Floats, errors: Floats, forward: float, strikes: Floats, expiry: float
) -> tuple[Floats, Floats]:
    """Implied vols and their errors, from undiscounted time values. NaN where one is within its
    error of a value that no volatility gives."""
    ends = (values + np.multiply.outer([-1, 0, 1], errors)) / np.minimum(strikes, forward)
    low, middle, high = deviations(abs(np.log(strikes / forward)), ends) / math.sqrt(expiry)
    vol_errors = np.maximum(np.maximum(middle - low, high - middle), 1e-12 * middle)
    return middle + 0 * vol_errors, vol_errors
