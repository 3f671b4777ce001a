"""Value at risk and expected shortfall, from changes of value that are all as likely."""

import math
from collections.abc import Callable

import numpy as np

from volkern.devices.device import Floats

Measure = Callable[[Floats, float], float]


def value_at_risk(losses: Floats, count: float) -> float:
    """The least among the `count` largest losses, with that number rounded up."""
    return float(np.sort(losses)[-math.ceil(count)])


def expected_shortfall(losses: Floats, count: float) -> float:
    """The mean of the `count` largest losses. The last of them may count in part."""
    shares = (count - np.arange(len(losses))).clip(0, 1)
    return float(shares @ np.sort(losses)[::-1] / count)


def spread(measure: Measure, losses: Floats, errors: Floats, count: float) -> float:
    """How far a measure can be off if each loss is within its error. Both rise with every loss."""
    value = measure(losses, count)
    return max(measure(losses + errors, count) - value, value - measure(losses - errors, count))
