"""A basis rich enough for a whole value function, in any number of states.

Each function is a rounded kink, sqrt(a^2 + b^2), across a direction in the state. Some run across
the strike, with a width that follows the volatility, as an option's value does. Some follow any
other kink of the reward, and the rest point every way. They are the same on every date and for
every request of a kind, in standardised coordinates.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from volkern.devices import native
from volkern.devices.device import Array, Device, Floats
from volkern.payoff.code import Block
from volkern.payoff.expressions import ZERO, Expr, total
from volkern.payoff.rights import rights
from volkern.regression import outlook, signals
from volkern.regression.chain import Agenda, Chain, State
from volkern.regression.frames import Frame, Score
from volkern.regression.process import Process
from volkern.regression.running import Memory
from volkern.regression.symbols import DATE
from volkern.regression.timetable import timetable_of

_FAR = 100.0  # a kink this far away leaves a straight line
_MOST_SCORE = 50.0
_AT_ONCE = native.constant("kRidgesAtOnce")
_GAIN, _VARIANCE, _FIRST_COORDINATE = 1, 2, 3  # rows of the features
SIZING_ROWS = 2
_LEAST_SIZE = 1e-3  # of today's spot, since dividends may take all of a later one
_NUDGE = 0.01  # of the spots, to see how far they can still move an average


def features(chain: Chain, agenda: Agenda, state: State) -> list[Expr]:
    """What the ridges read of a state: the payoff and the gain at expiry if the spots stood still,
    the mean of the variances, the coordinates, and any crease. Of a program that is no option, they
    read its signals."""
    if not chain.is_option:
        return signals.features(chain, state)
    gain = outlook.underlying_at_expiry(chain, state) - chain.gain.strike
    variance = 1 / len(state.variances) * total(state.variances)
    rows = [
        outlook.payoff_at_expiry(chain, state),
        gain,
        variance,
        *outlook.coordinates(chain, agenda, state),
    ]
    crease = outlook.crease(chain, state)
    return rows if crease is None else [*rows, crease if agenda.live else ZERO]


@functools.lru_cache(maxsize=256)
def width(chain: Chain) -> int:
    """How many features a state has."""
    if not chain.is_option:
        return len(signals.features(chain, chain.today))
    return (
        _FIRST_COORDINATE
        + len(chain.today.rows)
        + (0 if outlook.crease(chain, chain.today) is None else 1)
    )


def sizing_rows(chain: Chain, state: State) -> list[Expr]:
    """The rows after the features that `Ridges.over` reads: the sum of the spots, and how fast the
    outlook rises with their logarithms."""
    if not chain.is_option:
        return [ZERO] * SIZING_ROWS
    nudged = state._replace(spots=tuple((1 + _NUDGE) * spot for spot in state.spots))
    return [
        total(state.spots),
        1
        / _NUDGE
        * (
            outlook.underlying_at_expiry(chain, nudged) - outlook.underlying_at_expiry(chain, state)
        ),
    ]


def shown(chain: Chain, agenda: Agenda, state: State) -> Block:
    """Assignments that show a state to the fitted values of holding on."""
    return () if agenda.last else Memory.FEATURES.store(features(chain, agenda, state))


def holding(fit: Memory, agenda: Agenda) -> Expr:
    """A fitted value of holding on, in the state that an earlier block has shown."""
    return ZERO if agenda.last else fit.load(DATE)


@functools.lru_cache(maxsize=64)
def _table(states: int, count: int, *, creased: bool, averaged: bool) -> Floats:
    """The table of native/regression/ridges.hpp, over the states' scores, the gain and its spread.
    A constant and a line in each of those come first. If `creased`, the last state is a crease.
    If also `averaged`, the one before is an average's ratio to the spot, which decides exercise."""
    random, size = np.random.default_rng(states), states + 2
    table = np.zeros((size + 1 + count, size + 3))
    table[0, size] = 1
    table[1 : size + 1, :size], table[1 : size + 1, size] = np.eye(size), _FAR
    table[size - 1, size] = 1e3
    shares = (0.3, 0.57) if creased else (1 / 2, 1 / 2) if states > 2 else (2 / 3, 2 / 3)
    across, along, anyhow = np.split(table[size + 1 :], [int(share * count) for share in shares])
    offsets = 1.3 * special.ndtri((np.arange(len(across)) * 0.618034 + 0.5) % 1 * 0.98 + 0.01)
    widths = np.exp(random.uniform(-1.2, 0.8, len(across)))
    follows = np.arange(len(across)) % 3 > 0  # whether its offset and width follow the spread
    across[:, :states] = random.normal(0, 0.3 / math.sqrt(max(states, 1)), (len(across), states))
    across[: len(across) // 2, :states] = 0
    across[:, states] = 1
    across[:, size - 1] = np.where(follows, offsets, 0)
    across[:, size] = np.where(follows, 0, offsets)
    across[:, size + 1] = np.where(follows, widths, 0)
    across[:, size + 2] = widths * np.where(follows, 0.05, 1)
    directions = random.normal(size=(len(anyhow), states))
    anyhow[:, :states] = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-9)
    anyhow[:, size] = random.normal(0, 1.3, len(anyhow))
    anyhow[:, size + 2] = np.exp(random.uniform(-0.8, 0.7, len(anyhow)))
    # The crease is sharp on some dates and rounded on others, so its widths span a wide range.
    widths = np.exp(random.uniform(-2.5, 0, len(along)))
    widths[:1] = 1e-3
    along[:, :states] = widths[:, None] * random.normal(0, 1 / 3, (len(along), states))
    along[:, states - 1], along[:, size] = 1, widths * random.normal(size=len(along))
    along[:, size + 1], along[:, size + 2] = 0.7 * widths, 0.3 * widths
    if creased and averaged:
        level = table[-(count // 5) :]
        shifts, widths = (
            random.normal(0, 0.7, len(level)),
            np.exp(random.uniform(-1.8, 0.3, len(level))),
        )
        level[:, :states], level[:, states - 2] = random.normal(0, 0.08, (len(level), states)), 1
        level[:, size - 1 :] = np.transpose(
            [0.85 * shifts, 0.15 * shifts, 0.85 * widths, 0.15 * widths]
        )
    return table.astype(np.float32)


def _crease_row(process: Process) -> int:
    """The row of the features that a crease takes, which is past the end if there is none."""
    return _FIRST_COORDINATE + len(timetable_of(process).chain.today.rows)


def _scores(process: Process, k: int, frame: Frame, extremes: Floats) -> list[Score]:
    """The scores of the moving coordinates, of the gain, and of the variance to come, which the
    kernel takes the root of. Past the fitted states all stand still but the gain, in which the
    value goes on as a line."""
    means, strike = frame.means.tolist(), rights(process.program).strike
    model, left = process.model, process.dates[-1] - process.dates[k]
    idle, busy = (
        process.model_on(k, [v] * len(model.drivers.factors)).marginals[0].deviation(left) ** 2
        for v in (0, 1)
    )
    floor = (idle + 1e-8) / (busy - idle)  # the variance to come goes as this + the variance now
    typical, (spots, slope) = floor + means[_VARIANCE], means[-SIZING_ROWS:]
    size = max(strike, 0) or max(spots, _LEAST_SIZE * process.market.spots[0])
    if process.program.start:  # of an average, only the fixings to come can still move it
        size = 0.6 * slope + _LEAST_SIZE * max(spots, process.market.spots[0])
    unit = size * math.sqrt((busy - idle) * typical)  # about how far the underlying has yet to move

    def within_fitted(score: Score) -> Score:
        ends = ((end - score.mean) * score.scale for end in extremes[score.row].tolist())
        low, high = (min(max(end, score.low), score.high) for end in ends)
        return score._replace(low=low, high=high)

    moving = frame.scores(range(_FIRST_COORDINATE, len(means) - SIZING_ROWS), _MOST_SCORE)
    moving = [
        score._replace(mean=0.0) if score.row == _crease_row(process) else score for score in moving
    ]
    gain = Score(_GAIN, 0.0, 1 / unit, -math.inf, math.inf)
    variance = Score(_VARIANCE, -floor, 1 / typical, 0.0, math.inf)
    return [*map(within_fitted, moving), gain, within_fitted(variance)]


class Ridges(NamedTuple):
    """The ridges of every date but the last, as the arrays of the kernels' struct Ridges."""

    dates: Array
    """A row for each struct RidgesOfDate, of which the last is its count of ridges."""
    scores: Array
    table: Array

    @classmethod
    def over(cls, process: Process, frames: Sequence[Frame], extremes: Floats, count: int) -> Self:
        """About `count` ridges a date, for states whose features and sizing rows have these frames
        and these [date, row, (lowest, highest)] extremes."""
        scores = [_scores(process, k, frame, extremes[k]) for k, frame in enumerate(frames)]
        creases = [any(score.row == _crease_row(process) for score in listed) for listed in scores]
        averaged = bool(process.program.start)
        kinds = list(zip(map(len, scores), creases, strict=True))
        tables = {
            (size, creased): _table(
                size - 2, count if size > 3 else count // 3, creased=creased, averaged=averaged
            )
            for size, creased in kinds
        }
        return cls.packed(scores, [tables[kind] for kind in kinds])

    @classmethod
    def packed(cls, scores: Sequence[Sequence[Score]], tables: Sequence[Floats]) -> Self:
        """The ridges that have each date's scores and table. A table that dates share is kept
        once."""
        distinct = {id(table): table for table in tables}
        flat = [np.pad(t, ((0, -len(t) % _AT_ONCE), (0, 0))).ravel() for t in distinct.values()]
        starts = dict(zip(distinct, itertools.accumulate(map(len, flat), initial=0), strict=False))
        firsts = itertools.accumulate(map(len, scores), initial=0)
        listed = zip(firsts, scores, tables, strict=False)
        dates = [
            (first, len(of_date), starts[id(table)], len(table)) for first, of_date, table in listed
        ]
        columns = zip(Score._fields, zip(*itertools.chain(*scores), strict=True), strict=True)
        table = native.layout("Score").columns(**dict(columns))
        return cls(np.array(dates, np.int32), table, np.concatenate(flat))

    @property
    def counts(self) -> list[int]:
        return list(self.dates[:, -1].tolist())

    @property
    def room(self) -> int:
        """How many coefficients the kernel may read for one date."""
        return -(-max(self.counts) // _AT_ONCE) * _AT_ONCE

    def on(self, device: Device) -> dict[str, Array]:
        return {name: device.xp.asarray(array) for name, array in self._asdict().items()}
