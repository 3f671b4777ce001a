"""Black's implied volatility."""

import math


def _time_value(distance: float, deviation: float) -> tuple[float, float]:
    """An out-of-the-money option over min(forward, strike), and its slope in the deviation."""
    upper = deviation / 2 - distance / deviation
    tails = (math.erfc(-z / math.sqrt(2)) / 2 for z in (upper, upper - deviation))
    value = next(tails) - math.exp(distance) * next(tails)
    return value, math.exp(-(upper**2) / 2) / math.sqrt(2 * math.pi)


def implied_deviation(time_value: float, forward: float, strike: float) -> float | None:
    """vol * sqrt(expiry), for an undiscounted time value. None if no volatility gives it."""
    if not 0 < time_value < min(forward, strike):
        return None
    wanted, distance = time_value / min(forward, strike), abs(math.log(forward / strike))
    low, high = 0.0, 40.0
    deviation = max(2.5 * wanted, distance / math.sqrt(2 - 2 * math.log(wanted)))
    for _ in range(100):  # Newton's method on the logarithm, kept inside a bracket
        value, slope = _time_value(distance, deviation)
        low, high = (deviation, high) if value < wanted else (low, deviation)
        step = math.log(wanted / value) * value / slope if value > 0 and slope > 0 else math.inf
        if abs(step) < 1e-13 * deviation:
            return deviation + step
        deviation = deviation + step if low < deviation + step < high else (low + high) / 2
    return deviation
