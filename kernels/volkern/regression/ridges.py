"""A basis rich enough for a whole value function, in any number of states.

Each function is a rounded kink, sqrt(a^2 + b^2), across a direction in the state. Some run across
the strike, with a width that follows the volatility, as an option's value does. The rest point
every way. They are the same on every date and for every request, in standardised coordinates.
"""

import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from volkern.devices.device import Array, Device, Floats, Launch, teams_for
from volkern.regression.bases import Frame
from volkern.regression.fitting import LeastSquares
from volkern.regression.process import Process, State

_FAR = 100.0  # a kink this far away leaves a straight line


@functools.lru_cache(maxsize=64)
def _table(states: int, count: int) -> Floats:
    """In the layout of native/ridges.hpp, over the states' scores, the gain and its spread."""
    random, size = np.random.default_rng(states), states + 2
    table = np.zeros((size + 1 + count, size + 4))
    table[0, size] = 1
    table[1 : size + 1, :size], table[1 : size + 1, size] = np.eye(size), _FAR
    table[size - 1, size] = 1e3
    across, anyhow = np.split(table[size + 1 :], [count // 2 if states > 2 else 2 * count // 3])
    offsets = 1.3 * special.ndtri((np.arange(len(across)) * 0.618034 + 0.5) % 1 * 0.98 + 0.01)
    widths = np.exp(random.uniform(-1.2, 0.8, len(across)))
    follows = np.arange(len(across)) % 3 > 0
    across[:, :states] = random.normal(0, 0.3 / math.sqrt(max(states, 1)), (len(across), states))
    across[: len(across) // 2, :states] = 0
    across[:, states] = 1
    across[:, size - 1], across[:, size] = offsets * follows, offsets * ~follows
    across[:, size + 1], across[:, size + 2] = widths * follows, widths * np.where(follows, 0.05, 1)
    directions = random.normal(size=(len(anyhow), states))
    anyhow[:, :states] = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9)
    anyhow[:, size] = random.normal(0, 1.3, len(anyhow))
    anyhow[:, size + 2] = np.exp(random.uniform(-0.8, 0.7, len(anyhow)))
    return table.astype(np.float32)


class Ridges(NamedTuple):
    """A function of the state on one date."""

    k: int
    frame: Frame
    unit: float
    """Of the gain: about how far the underlying has yet to move."""
    floor: float
    typical: float
    """The variance to come is floor + the variance now, and this on average."""
    table: Floats
    ends: Floats | None = None
    """[2, coordinate, 1]: past the fitted states, a coordinate stands still."""
    ceiling: float = math.inf
    """The most that the fitted states were worth beyond their payoff at expiry."""

    @classmethod
    def fit(
        cls, device: Device, process: Process, k: int, state: State, targets: Array, count: int
    ) -> Self:
        xp, model, left = device.xp, process.model, process.dates[-1] - process.dates[k]
        frame = Frame.of(device, process.coordinates(xp, k, state))
        drivers = len(model.drivers.factors)
        idle, busy = (
            model.starting_at([v] * drivers).marginals[0].deviation(left) ** 2 for v in (0, 1)
        )
        floor = (idle + 1e-8) / (busy - idle)
        rows = xp.stack([state.variances.sum(axis=0) / drivers, state.spots.sum(axis=0)])
        mean_variance, size = Frame.of(device, rows).means.tolist()
        if process.option.past():  # only the fixings to come can still move it
            doubled = state._replace(spots=state.spots * 1.01)
            moved = process.outlook(xp, k, doubled) - process.outlook(xp, k, state)
            size = 60 * Frame.of(device, moved[None]).means[0] + 1e-3 * size
        else:
            size = process.option.strike or size
        unit = float(size * math.sqrt((busy - idle) * (floor + mean_variance)))
        table = _table(len(frame.moving), count if len(frame.moving) > 1 else count // 3)
        own = cls(k, frame, unit, floor, floor + mean_variance, table)
        table = table.copy()
        table[:, -1] = LeastSquares(1e-9)(device, own._values(device, process, state, 1), targets)
        rows = own._coordinates(xp, process, state)
        ends = device.to_host(xp.stack([rows.min(axis=1), rows.max(axis=1)]))[..., None]
        ends[:, -2, 0] = -np.inf, np.inf  # the value goes on as a line in the gain
        beyond = (targets - own._payoff(xp, process, state)).max()
        return own._replace(
            table=table, ends=ends, ceiling=1.5 * abs(float(device.to_host(beyond)))
        )

    def __call__(self, device: Device, process: Process, state: State) -> Array:
        xp, values = device.xp, self._values(device, process, state, 0)[0]
        return xp.clip(values, 0, self._payoff(xp, process, state) + self.ceiling)

    def _payoff(self, xp: Any, process: Process, state: State) -> Array:
        return process.option.right.payoff(
            process.outlook(xp, self.k, state) - process.option.strike, xp
        )

    def _coordinates(self, xp: Any, process: Process, state: State) -> Array:
        scores = self.frame.scores(xp, process.coordinates(xp, self.k, state), 50)
        gain = (process.outlook(xp, self.k, state) - process.option.strike) / self.unit
        variance = xp.maximum(state.variances.sum(axis=0), 0) / len(state.variances)
        rows = xp.stack([*scores, gain, xp.sqrt((self.floor + variance) / self.typical)])
        return rows if self.ends is None else xp.clip(rows, *xp.asarray(self.ends))

    def _values(self, device: Device, process: Process, state: State, apart: int) -> Array:
        xp = device.xp
        coordinates, count = self._coordinates(xp, process, state), len(self.table)
        size, paths = coordinates.shape
        out = xp.empty((count if apart else 1, paths), np.float32)
        fields = {"out": out, "coordinates": coordinates, "ridges": xp.asarray(self.table)}
        fields |= {"paths": paths, "size": size, "count": count, "apart": apart}
        device.run(teams_for(paths), Launch("ridge_functions", fields))
        return out
