"""Black's formula and its inverse on arrays, for time values over min(forward, strike).

A distance is |log(strike / forward)|, and a deviation is vol * sqrt(expiry). Each function runs a
kernel, on the CPU unless it is given a device.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volkern.devices import open_device
from volkern.devices.device import Array, Device, Floats, Launch, teams_for

_RELATIVE_ROUNDING, _ROUNDING = 1e-12, 2e-14
"""What rounding does to a deviation. The second is for one so small that the formula's two terms
cancel."""
_ENDS = np.array([[0.0], [-1.0], [1.0]])


def _sent(device: Device, numbers: Floats) -> Array:
    return device.xp.asarray(np.ascontiguousarray(numbers, np.float64))


def time_values(
    distances: Floats, deviations: Floats, device: Device | None = None
) -> tuple[Floats, Floats]:
    """Black's time values over min(forward, strike), and their slopes in the deviation. The
    arguments have one shape."""
    device = device or open_device("cpu")
    values, slopes = (device.xp.empty(distances.shape, np.float64) for _ in range(2))
    arguments = {
        "distances": _sent(device, distances),
        "deviations": _sent(device, deviations),
        "values": values,
        "slopes": slopes,
        "count": distances.size,
    }
    if distances.size:
        device.run(teams_for(distances.size), Launch("time_values", arguments))
    return device.to_host(values), device.to_host(slopes)


def deviations(
    distances: Floats, values: Floats, near: Floats | None = None, device: Device | None = None
) -> Floats:
    """The implied deviations, or NaN where none gives the value. `values` may have several rows
    for the same distances. The search starts from `near` if that is given."""
    device = device or open_device("cpu")
    arguments = {
        "distances": _sent(device, distances),
        "values": _sent(device, values),
        "guesses": None if near is None else _sent(device, near),
        "deviations": (implied := device.xp.empty(values.shape, np.float64)),
        "count": distances.size,
        "rows": values.size // max(distances.size, 1),
    }
    if distances.size:
        device.run(teams_for(distances.size), Launch("implied_deviations", arguments))
    return device.to_host(implied)


def implied(
    values: Floats,
    errors: ArrayLike,
    forwards: Any,
    strikes: Any,
    expiries: Any,
    device: Device | None = None,
) -> tuple[Floats, Floats]:
    """Implied vols and their errors, from undiscounted time values. NaN where one is within its
    error of a value that no volatility gives."""
    distances = np.full(values.shape, abs(np.log(strikes) - np.log(forwards)))
    ends = (values + _ENDS * errors) / np.minimum(strikes, forwards)
    middle, low, high = deviations(distances, ends, device=device)
    spans = np.maximum(middle - low, high - middle) + _RELATIVE_ROUNDING * middle + _ROUNDING
    root = np.sqrt(expiries)
    return (middle + 0 * spans) / root, spans / root
