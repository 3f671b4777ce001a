"""How a fitted leverage function moves when its local volatility does, or its variance's model.

The leverage is the local volatility over the root of E[v | x], which itself follows from the
leverage. Particles are too noisy for its slopes in a hundred moves. So the joint law of x and v is
carried forward on a grid, for the fit and for each move of it at once, by Douglas's scheme.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgtsv

from volkern.calibration import periods
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.models.slices import Slice, Slices, hats
from volkern.models.variance import VarianceFactor

_POINTS_A_SIDE, _NODES = 26, 24  # of x and of v, at a fineness of 1
_STEPS, _YEAR_STEPS = 4, 50  # the least of a slice, and of a year
_FIRST_STEPS = 8  # times as many in the first slice
_REACH, _VARIANCE_REACH = 6.0, 12.0  # in deviations
_NUDGE = 1e-6  # of the largest share by which a move changes anything
_PRIOR = 1e-6  # the chance with which each point is taken to have the mean variance besides
_HELD = 1e-3  # the share of the weight that holds a knot to the value at its place
_CLOSEST_KNOTS = 1e-4
_STILL = Slice((0.0,), (0.0,))


class Move(NamedTuple):
    """The slopes of a fit along one line."""

    log_vols: Sequence[Slice] = ()
    """Of the log of each slice of the local volatility, if any moves."""
    factor: dict[str, float] = {}


def _variances(factor: VarianceFactor, horizon: float, count: int) -> Floats:
    """Nodes with even roots from 0 to v0, which is node `count // 3`. Then they spread."""
    below, level = count // 3, max(factor.v0, factor.theta)
    memory = -math.expm1(-factor.kappa * horizon) / factor.kappa if factor.kappa else horizon
    top = (level**0.5 + (_VARIANCE_REACH * factor.sigma**2 * memory / 4) ** 0.5) / factor.v0**0.5
    above = np.geomspace(1, max(top, 2), count - below + 1)
    return np.asarray(factor.v0 * np.append(np.arange(below) / below, above) ** 2)


def _operators(factor: VarianceFactor, nodes: Floats) -> tuple[Floats, Floats]:
    """The variance's generator, and rho sigma v times the slope in v, as matrices on its law."""
    gaps, inner = np.diff(nodes), nodes[1:-1]
    down, up, drift = gaps[:-1], gaps[1:], factor.kappa * (factor.theta - nodes)
    spread = np.maximum(factor.sigma**2 * inner, np.maximum(drift[1:-1] * up, -drift[1:-1] * down))
    falls = np.append(
        (spread - drift[1:-1] * up) / (down * (down + up)), max(-drift[-1], 0) / gaps[-1]
    )
    rises = np.append(drift[0] / gaps[0], (spread + drift[1:-1] * down) / (up * (down + up)))
    lower, upper = -up / (down * (down + up)), down / (up * (down + up))

    def on_law(falls: Floats, rises: Floats) -> Floats:
        moves = np.diag(falls, -1) + np.diag(rises, 1)
        return np.asarray((moves - np.diag(moves.sum(axis=1))).T)

    slopes = on_law(np.append(lower, 0), np.append(0, upper))
    return on_law(falls, rises), factor.rho * factor.sigma * slopes * nodes


class _Laws:
    """The chance of each node and point, [member, variance, x], for a fit and for moves of it."""

    def __init__(
        self, factors: Sequence[VarianceFactor], places: Floats, horizon: float, count: int
    ) -> None:
        by_factor = {factor: _variances(factor, horizon, count) for factor in factors}
        operators = {factor: _operators(factor, nodes) for factor, nodes in by_factor.items()}
        self._nodes = np.array([by_factor[factor] for factor in factors])[..., None]
        self._generators, self._mixers = np.array([operators[f] for f in factors]).swapaxes(0, 1)
        self.chances = np.zeros((len(factors), count + 1, len(places)))
        self.chances[:, count // 3, len(places) // 2] = 1
        # Differences in the spot itself keep the forward exact.
        down, up = -np.expm1(-np.diff(places)[:-1]), np.expm1(np.diff(places)[1:])
        self._bends = np.pad(1 / ((down + up) * [down, up]), ((0, 0), (1, 1)))
        self._slopes = np.pad([-up / down, down / up] / (down + up), ((0, 0), (1, 1)))

    def mean_variances(self, chances: Floats) -> Floats:
        """E[v | x], [member, x]."""
        held = np.maximum(chances, 0)
        sums, weights = (held * self._nodes[: len(held)]).sum(axis=1), held.sum(axis=1)
        return np.asarray((sums + _PRIOR * sums.sum(axis=1, keepdims=True)) / (weights + _PRIOR))

    def stepped(self, leverages: Floats, years: float, inverses: Floats) -> Floats:
        """The first members' chances a step later, under [member, x] leverages. `inverses` take
        the implicit step in the variance."""
        count = len(leverages)
        chances, generators = self.chances[:count], years * self._generators[:count]
        drifted = generators @ chances
        mixed = years * leverages[:, None] * (self._mixers[:count] @ chances)
        falls, rises = (weights * mixed for weights in self._slopes)
        known = (chances + drifted - falls - rises).ravel()
        known[:-1] += falls.ravel()[1:]
        known[1:] += rises.ravel()[:-1]
        variances = years * leverages[:, None] ** 2 * self._nodes[:count]
        falls, rises = ((weights * variances).ravel() for weights in self._bends)
        spread = dgtsv(-rises[:-1], 1 + falls + rises, -falls[1:], known, 1, 1, 1, 1)[3]
        return np.asarray(inverses @ (spread.reshape(chances.shape) - drifted))

    def across(self, vols: Floats, years: float, steps: int) -> tuple[Floats, Floats]:
        """Takes the first members across a slice of [member, x] local vols. It gives their means of
        log E[v | x] over it, and the fit's mean chance of each x. Each step is taken again with the
        leverage that its end calls for."""
        count, logs, weights = len(vols), np.zeros(vols.shape), np.zeros(vols.shape[1])
        step, generators = years / steps, self._generators[:count]
        inverses = np.linalg.inv(np.eye(generators.shape[1]) - step * generators)
        for _ in range(steps):
            watch.check()
            means = self.mean_variances(self.chances[:count])
            means = self.mean_variances(self.stepped(vols / np.sqrt(means), step, inverses))
            self.chances[:count] = self.stepped(vols / np.sqrt(means), step, inverses)
            chances = np.maximum(self.chances[0].sum(axis=0), 0) + _PRIOR**2
            logs, weights = logs + np.log(means) * chances, weights + chances
        return logs / weights, weights / steps


def _knots(own: Slice, local: Slice) -> Floats:
    """A leverage slice's knots, and those of the local volatility that are not beside one."""
    others = np.array(local.knots)
    return np.union1d(
        own.knots, others[abs(others[:, None] - own.knots).min(axis=1) > _CLOSEST_KNOTS]
    )


def _share(local: Slice, shares: Slice, places: Floats) -> Floats:
    """By what share a move changes a slice at some places. Between knots the change is a line, and
    its share is not."""
    knots = np.array(shares.knots)
    changes = Slice.of(knots, local.at(knots) * shares.values)
    return np.asarray(changes.at(places) / local.at(places))


def _on_knots(values: Floats, places: Floats, weights: Floats, knots: Floats) -> Floats:
    """Lines between knots for [move, place] values, by least squares. What is left between knots
    then cancels out of prices, as it does in the particles' fit. A knot with little weight around
    it keeps the value at its place."""
    sampled, shapes = values @ hats(knots, places).T, hats(places, knots)
    weighted = shapes * weights[:, None] / (weights.sum() or 1)
    normal = weighted.T @ shapes + _HELD * np.eye(len(knots))
    misses = (values - sampled @ shapes.T) @ weighted
    return np.asarray(sampled + np.linalg.solve(normal, misses.T).T)


class Found(NamedTuple):
    slopes: list[list[Slice]]
    """Those of the log leverage along each move, [move, slice]."""
    mismatch: float
    """By what share the given leverage differs from the grid's own, as a root mean square."""


def _places(local: Sequence[Slice], lengths: Floats, fineness: int) -> Floats:
    """Points in x for periods with these slices. They are dense at the money."""
    variances = lengths * [each.at(0.0) ** 2 for each in local]
    reach = _REACH * math.sqrt(variances.sum())
    width, even = (
        math.sqrt(variances[0] ** 0.5 * reach) / 4,
        np.linspace(-1, 1, 2 * _POINTS_A_SIDE * fineness + 1),
    )
    return np.asarray(width * np.sinh(even * np.arcsinh(reach / width)))


def _steps(factor: VarianceFactor, ends: Floats) -> NDArray[np.int_]:
    """The steps of each slice, at a fineness of 1. In one that is long beside the variance's own
    pace, the explicit terms turn chances negative, and E[v | x] then swings ever more. The same
    befalls the first steps from today's single point, however slow the variance is."""
    least = np.maximum(_STEPS, _YEAR_STEPS * np.diff(ends, prepend=0))
    counts = np.ceil(np.maximum(least, periods.variance_steps(factor, ends))).astype(int)
    counts[0] *= _FIRST_STEPS
    return counts


def slopes(
    local: Slices,
    factor: VarianceFactor,
    leverage: Sequence[tuple[float, Slice]],
    moves: Sequence[Move],
    fineness: int,
) -> Found:
    """`leverage` gives each slice after its end. Moves come in the order in which they start."""
    ends = np.array([end for end, _ in leverage])
    lengths = np.diff(ends, prepend=0)
    held = [local.place_at(middle) for middle in (ends - lengths / 2).tolist()]
    places = _places([local.slices[place] for place in held], lengths, fineness)
    nudges = [_NUDGE / _size(move, factor) for move in moves]
    factors = [factor, *(_moved(factor, *pair) for pair in zip(moves, nudges, strict=True))]
    laws, count = _Laws(factors, places, float(ends[-1]), _NODES * fineness), 1
    found, squares = [list[Slice]() for _ in moves], 0.0
    counts = (fineness * _steps(factor, ends)).tolist()
    for (_, own), length, place, steps in zip(leverage, lengths, held, counts, strict=True):
        shapes = [move.log_vols[place] if move.log_vols else _STILL for move in moves]
        started = (i for i, move in enumerate(moves) if move.factor or any(shapes[i].values))
        before, count = count, max(count, 2 + max(started, default=-1))
        laws.chances[before:count] = laws.chances[0]
        vol = local.slices[place]
        shares = (by * _share(vol, shape, places) for by, shape in zip(nudges, shapes, strict=True))
        vols = vol.at(places) * (1 + np.array([0 * places, *shares][:count]))
        rises: Floats = np.zeros((len(moves), len(places)))
        chances: Floats = np.zeros(len(places))
        if not factor.known:
            logs, chances = laws.across(vols, length, steps)
            rises[: count - 1] = (logs[1:] - logs[0]) * chances / (chances + _PRIOR)
            squares += length * chances @ (np.log(own.at(places) / vols[0]) + logs[0] / 2) ** 2
        knots = _knots(own, vol)
        rises = _on_knots(rises, places, chances * vols[0] ** 2, knots)
        for listed, shape, rise, by in zip(found, shapes, rises, nudges, strict=True):
            listed.append(Slice.of(knots, _share(vol, shape, knots) - rise / by / 2))
    return Found(found, math.sqrt(squares / ends[-1]))


def _size(move: Move, factor: VarianceFactor) -> float:
    shares = [abs(slope / (getattr(factor, name) or 1)) for name, slope in move.factor.items()]
    return max([*shares, *(max(map(abs, each.values)) for each in move.log_vols)]) or 1.0


def _moved(factor: VarianceFactor, move: Move, by: float) -> VarianceFactor:
    return replace(
        factor, **{name: getattr(factor, name) + by * x for name, x in move.factor.items()}
    )
