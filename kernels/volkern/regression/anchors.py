"""Ridges for a program that is no option, whose value may bend anywhere.

Each ridge runs mainly across one feature, tilted toward the others. Its kink is anchored at one of
the fitted states, or near a level of the program, so ridges are dense where paths are.
"""

import math
from collections.abc import Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.regression import signals
from volkern.regression.frames import Frame, Score
from volkern.regression.ridges import SIZING_ROWS, Ridges
from volkern.regression.signals import FIRST_ROW, VARIANCE_ROW
from volkern.regression.symbols import REACHES
from volkern.regression.timetable import Timetable

_FAR = 100.0  # a kink this far away leaves a straight line
_MOST_SCORE = 50.0
_ON_SIGNALS, _AT_LEVELS = 0.85, 0.65
"""The share of the ridges that run across a signal, and the share of those near its levels."""
_TILTS = 0.02, 0.8
_WIDTHS = 0.35, 2.2
"""The ranges of a ridge's tilt and of its width, in deviations of the features."""
_FOLLOWING = 0.85  # the share of a width that goes as the volatility
_APART, _APART_SLOPE = 0.6, 12.0
"""The share of the ridges that bend only where a flag is as at their anchor, and how far the flag's
other value moves their kink, in deviations."""
_RIDGES_A_SCORE = 64  # more only fit the noise, where a state has few dimensions


def _scores(frame: Frame, extremes: Floats) -> list[Score]:
    """The scores of the features that move, and last that of the variance, which the kernel takes
    the root of. All stand still past the fitted states."""
    moving = frame.scores(range(FIRST_ROW, len(frame.means) - SIZING_ROWS), _MOST_SCORE)
    typical = float(frame.means[VARIANCE_ROW]) + 1e-8
    listed = []
    for score in *moving, Score(VARIANCE_ROW, -typical / 4, 0.8 / typical, 0.0, math.inf):
        ends = (extremes[score.row] - score.mean) * score.scale
        low, high = ends.clip(score.low, score.high).tolist()
        listed.append(score._replace(low=low, high=high))
    return listed


def _spread(random: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return np.exp(random.uniform(math.log(low), math.log(high), count))


def _table(
    scores: Sequence[Score], sample: Floats, levels: dict[int, list[float]], sharpest: float
) -> Floats:
    """One date's table of native/regression/ridges.hpp: a constant, a line in each score, and a
    ridge for each of a [row, state] sample. `levels` are those of each signal's row, and
    `sharpest` is the least width of a ridge near one."""
    random, size = np.random.default_rng(0), len(scores)
    rows, means, scales, lows, highs = np.transpose(scores)
    count = min(sample.shape[1], _RIDGES_A_SCORE * (size - 1) ** 2)
    anchors = ((sample[rows.astype(int), :count].T - means) * scales).clip(lows, highs)
    anchors[:, -1] **= 0.5
    table = np.zeros((1 + size + count, size + 3))
    table[0, size] = 1
    table[1 : size + 1, :size], table[1 : size + 1, size] = np.eye(size), _FAR
    if not count:
        return table[:1].astype(np.float32)
    is_signal = np.isin(rows, list(levels))
    chances = np.where(is_signal, _ON_SIGNALS / max(is_signal.sum(), 1), (1 - _ON_SIGNALS) / size)
    across = random.choice(size, count, p=chances / chances.sum())
    tilts, widths = _spread(random, *_TILTS, count), _spread(random, *_WIDTHS, count)
    is_near, picks = random.random(count) < _AT_LEVELS, random.random(count)
    narrow, shifts = _spread(random, sharpest, 1, count), random.normal(size=count)
    for place in np.flatnonzero(is_signal):
        scored = (np.array(levels[int(rows[place])]) - means[place]) * scales[place]
        scored = scored[(scored > lows[place]) & (scored < highs[place])]
        if (near := is_near & (across == place)).any() and scored.size:
            widths[near], tilts[near] = narrow[near], tilts[near] * narrow[near]
            level = scored[(picks[near] * scored.size).astype(int)]
            anchors[near, place] = level + narrow[near] * shifts[near]
    slopes = tilts[:, None] * random.normal(size=(count, size)) / math.sqrt(size)
    is_flag = np.isin(sample[rows.astype(int)], (0, 1)).all(axis=1)
    apart = is_flag & (random.random((count, size)) < _APART / max(is_flag.sum(), 1))
    slopes = np.where(apart, np.sign(slopes) * _APART_SLOPE / scales, slopes)
    slopes[np.arange(count), across] = 1
    ridges = table[size + 1 :]
    ridges[:, :size], ridges[:, size] = slopes, -(slopes * anchors).sum(axis=1)
    ridges[:, size + 1], ridges[:, size + 2] = _FOLLOWING * widths, (1 - _FOLLOWING) * widths
    return table.astype(np.float32)


def ridges_over(
    timetable: Timetable, frames: Sequence[Frame], extremes: Floats, samples: Floats
) -> Ridges:
    """Ridges for features that have these frames and these [date, row, (lowest, highest)] extremes,
    one for each of the [date, row, state] samples."""
    seen = enumerate(signals.seen_signals(timetable.chain), FIRST_ROW)
    levels = {row: timetable.constants(signal.levels) for row, signal in seen}
    coming, left = timetable.constants(REACHES)
    scores, tables = [], []
    for k, frame in enumerate(frames):
        scores.append(_scores(frame, extremes[k]))
        on_date = {row: [level[k] for level in listed] for row, listed in levels.items()}
        spent = math.sqrt(max(left[0] ** 2 - left[k] ** 2, 0) + left[0] ** 2 / 4)
        tables.append(_table(scores[k], samples[k], on_date, min(coming[k] / spent / 2, 0.5)))
    return Ridges.packed(scores, tables)
