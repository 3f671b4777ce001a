"""How a fitted leverage function moves when its local volatility does, or its variance's model.

The leverage is the local volatility over the root of E[v | x], which itself follows from the
leverage. Particles are too noisy for its slopes in a hundred moves. So the joint law of x and v is
carried forward on a grid, for the fit and for each move of it at once, by Douglas's scheme. As for
the particles, the leverage is constant in time within a slice, and E[v | x] is a mean over it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgttrf, dgttrs

from volkern.calibration import periods
from volkern.devices.device import Floats
from volkern.executors import watch
from volkern.models.slices import Slice, Slices, hats
from volkern.models.variance import VarianceFactor

_POINTS_A_SIDE, _NODES = 26, 24  # of x and of v, at a fineness of 1
_STEPS, _YEAR_STEPS = 4, 50  # the least of a slice, and of a year
_FIRST_STEPS = 8  # times as many in the first slice
_REACH, _VARIANCE_REACH = 6.0, 12.0  # in deviations
_PASSES = 3  # over each slice, at a fineness of 1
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

    def across(self, leverages: Floats, years: float, steps: int) -> tuple[Floats, Floats, Floats]:
        """The first members' chances after a slice of [member, x] leverages. With them come their
        E[v | x] over the slice, and the fit's mean chance of each x."""
        count, step = len(leverages), years / steps
        chances, nodes = self.chances[:count], self._nodes[:count]
        generators, mixers = step * self._generators[:count], step * self._mixers[:count]
        inverses = np.linalg.inv(np.eye(generators.shape[1]) - generators)
        lower, upper = (weights * leverages[:, None] for weights in self._slopes)
        falls, rises = ((w * step * leverages[:, None] ** 2 * nodes).ravel() for w in self._bends)
        *factors, _ = dgttrf(-rises[:-1], 1 + falls + rises, -falls[1:])
        held = np.zeros(chances.shape)
        for _ in range(steps):
            watch.check()
            drifted, mixed = generators @ chances, mixers @ chances
            down, up = (lower * mixed).ravel(), (upper * mixed).ravel()
            known = (chances + drifted).ravel() - down - up
            known[:-1] += down[1:]
            known[1:] += up[:-1]
            spread = dgttrs(*factors, known, overwrite_b=True)[0].reshape(chances.shape)
            chances = inverses @ (spread - drifted)
            held += np.maximum(chances, 0)
        sums, weights = (held * nodes).sum(axis=1) / steps, held.sum(axis=1) / steps
        means = (sums + _PRIOR * sums.sum(axis=1, keepdims=True)) / (weights + _PRIOR)
        return chances, means, weights[0]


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
    """`leverage` gives each slice after its end. Moves come in the order in which they start. A
    leverage falls by half the share by which E[v | x] rises, and that changes E[v | x] in turn. So
    each slice is crossed several times, from the falls of the slice before."""
    ends = np.array([end for end, _ in leverage])
    lengths = np.diff(ends, prepend=0)
    held = [local.place_at(middle) for middle in (ends - lengths / 2).tolist()]
    places = _places([local.slices[place] for place in held], lengths, fineness)
    nudges = np.array([_NUDGE / _size(move, factor) for move in moves])
    factors = [factor, *(_moved(factor, *pair) for pair in zip(moves, nudges, strict=True))]
    laws, count = _Laws(factors, places, float(ends[-1]), _NODES * fineness), 0
    found, squares = [list[Slice]() for _ in moves], 0.0
    counts, guesses = (
        (fineness * _steps(factor, ends)).tolist(),
        np.zeros((len(moves), len(places))),
    )
    for (_, own), length, place, steps in zip(leverage, lengths, held, counts, strict=True):
        shapes = [move.log_vols[place] if move.log_vols else _STILL for move in moves]
        started = (i for i, move in enumerate(moves) if move.factor or any(shapes[i].values))
        before, count = count, max(count, 1 + max(started, default=-1))
        laws.chances[1 + before : 1 + count] = laws.chances[0]
        vol, knots = local.slices[place], _knots(own, local.slices[place])
        shares = np.reshape([_share(vol, shape, places) for shape in shapes], guesses.shape)[:count]
        falls, by = np.zeros((len(moves), len(knots))), nudges[:count, None]
        if not factor.known:
            for _ in range(_PASSES * fineness):
                lifts = np.vstack([0 * places, by * (shares - guesses[:count])])
                after, means, chances = laws.across(own.at(places) * (1 + lifts), length, steps)
                rises = np.log(means[1:] / means[0]) / by * chances / (chances + _PRIOR)
                falls[:count] = _on_knots(rises / 2, places, chances * vol.at(places) ** 2, knots)
                guesses = falls @ hats(places, knots).T
            laws.chances[: 1 + count] = after
            misses = np.log(own.at(places) * np.sqrt(means[0]) / vol.at(places))
            squares += length * chances @ misses**2
        for listed, shape, fall in zip(found, shapes, falls, strict=True):
            listed.append(Slice.of(knots, _share(vol, shape, knots) - fall))
    return Found(found, math.sqrt(squares / ends[-1]))


def _size(move: Move, factor: VarianceFactor) -> float:
    shares = [abs(slope / (getattr(factor, name) or 1)) for name, slope in move.factor.items()]
    return max([*shares, *(max(map(abs, each.values)) for each in move.log_vols)]) or 1.0


def _moved(factor: VarianceFactor, move: Move, by: float) -> VarianceFactor:
    return replace(
        factor, **{name: getattr(factor, name) + by * x for name, x in move.factor.items()}
    )
