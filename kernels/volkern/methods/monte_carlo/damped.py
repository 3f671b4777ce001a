"""Controls for any contract under a random variance: exp(u x - a I), for I the variance's integral.

A return is about normal given I, so a payoff is close to a sum of these. The damping a keeps their
tails thin under any model. They are many, so they come in only for an output that needs much work,
and each stays only if it repays its own.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.methods.valuation import Scenario
from volkern.models.affine import Affine
from volkern.models.model import Model, as_affine
from volkern.payoff.replication import Mix, Replication
from volkern.transforms.replications import transform_steps

WORK = 2.0
"""The nanoseconds that one of them takes on one path."""
_DAMPINGS = 1 / 4, 1, 4, 16
"""The values of a times the mean of I. Where Feller's condition fails, I spreads over all these."""
_MOST_TRANSFORM_STEPS = 500  # of a control that is damped too, since each multiple repeats them
_LEAST_VARIANCE = 1e-10  # in a period. Below it, rounding is all that they would explain
_RIDGE = 1e-10


def suit(model: Model) -> bool:
    return as_affine(model) is not None and not model.drivers.known_variance


def _exponents(model: Affine, start: float, end: float) -> Iterator[tuple[float, float]]:
    """The pairs (u, a) for a period.

    The fourth power of exp(u x - a I) is below a martingale if 8 u^2 + 2 |u| <= 4 a. Jumps get no
    damping, so u also stays below a fifth over their usual size."""
    variance, jumps = model.integrated_variance(end) - model.integrated_variance(start), model.jumps
    most = math.sqrt(jumps.intensity / jumps.variance_rate) / 5 if jumps.variance_rate else math.inf
    for share in _DAMPINGS if variance > _LEAST_VARIANCE else ():
        damping = share / variance
        power = min((math.sqrt(1 + 32 * damping) - 1) / 8, most)
        yield from ((u, damping) for u in (0.0, power, -power))


def _change(start: float, end: float, weight: float) -> Mix:
    return tuple(pair for pair in ((start, -weight), (end, weight)) if all(pair))


def added(
    scenarios: Sequence[Scenario], controls: Sequence[Sequence[Replication]]
) -> list[list[Replication]]:
    """Each scenario's controls, followed by the damped ones: those of each of the contract's
    periods, and its first control times those of its term. All take the same exponents."""
    model, periods = scenarios[0].affine, scenarios[0].contract.periods()
    exponents, listed = [list(_exponents(model, *period)) for period in periods], []
    for scenario, usual in zip(scenarios, controls, strict=True):
        units = [
            [(_change(*period, u), _change(*period, a)) for u, a in pairs]
            for period, pairs in zip(scenario.contract.periods(), exponents, strict=True)
        ]
        more = [Replication(1.0).in_units_of(*unit) for period in units for unit in period]
        for first in usual[:1]:
            if first.bare and transform_steps(first) <= _MOST_TRANSFORM_STEPS:
                more += [first.in_units_of(*unit) for unit in units[0]]
        listed.append([*usual, *more])
    return listed


def worth_their_work(samples: Floats, usual: int, each: float, total: float) -> list[int]:
    """The rows to keep of samples that are [1 + control, path].

    Each control after the `usual` ones takes `each` of a path's `total` work. One by one, those go
    that take a smaller share off the variance than they add to the work."""
    spreads = samples.std(axis=1, keepdims=True)
    scaled = (samples - samples.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1)
    products = scaled @ scaled.T / samples.shape[1] + _RIDGE * np.eye(len(samples))
    first, kept = 1 + usual, list(range(len(samples)))
    while len(kept) > first and np.isfinite(products).all():
        inverse = np.linalg.inv(products[np.ix_(kept, kept)])
        # The squares of their partial correlations with the payoff.
        explained = inverse[0, first:] ** 2 / (inverse[0, 0] * np.diag(inverse)[first:])
        if explained.min() * total > each:
            break
        del kept[first + int(explained.argmin())]
        total -= each
    return kept
