"""The parts of one output's error, from what its runs have found."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from volkern.methods.monte_carlo.run import Run

PATHS, FINENESS, LEVELS = "paths", "steps", "levels"
"""The sizes: the main run's paths, how fine its grid is, and how fine the last gap's grid is. Each
other run's paths go by the name of that run."""
WIDTH, NARROWNESS, SHARPNESS = "wider", "narrower", "sharper"
"""A Greek's further sizes: the width of its bumps, either way, and how steep its ramps are."""
BLURS = frozenset((WIDTH, NARROWNESS, SHARPNESS))

SURE = 2.0
"""The standard errors of a measured bias that are added to it. The miss lies on one side only, and
the measure's factor has room to spare wherever the scheme reaches its order."""
_SLOWEST_ORDER = 0.5  # that of a path's own error, which no mean can fall more slowly than
_STALLED_ORDER = 0.25
"""It allows for five more gaps like the last. A cliff in a leverage function gives about the same
gap at each halving, until a step's deviation is down to its width."""
_FEW_CARRIERS = 8  # with so few paths to carry a variance, it is no guide to what was missed


class Part(NamedTuple):
    error: float
    orders: Mapping[str, float] = {}
    """The power of each size with which it falls."""
    is_noise: bool = False


def in_quadrature(noises: Sequence[Part]) -> list[Part]:
    """Independent noises as parts that add up to the root of the sum of their squares. Shrinking
    one a little then takes off the sum just what it takes off that root."""
    whole = math.hypot(*(part.error for part in noises)) or 1.0
    return [Part(part.error**2 / whole, part.orders, is_noise=True) for part in noises]


def unseen(paths: int, carrying_share: float) -> tuple[float, float]:
    """The chance of an event that the paths may have missed, and the order at which it falls.

    An event of chance 6 / n escapes n paths as often as a mean strays three standard errors. That
    stands while a few paths, or none, carry the variance, and fades as more do."""
    seen = (paths * carrying_share / _FEW_CARRIERS) ** 4
    return 6 / paths / (1 + seen), 1 + 4 * seen / (1 + seen)


def unseen_payment(paths: int, size: float, fourth_moment: float) -> tuple[float, float]:
    """The same for a payment of some size. Each path that draws it adds about its fourth power to
    the samples', which so tell how many can have."""
    return unseen(paths, min(fourth_moment**0.25 / size, 1) ** 4)


def shown(run: Run) -> float:
    """As much of a run's mean as its noise cannot explain."""
    return max(abs(run.mean) - SURE * run.stderr, 0.0)


def unsure(run: Run, *, has_room: bool) -> float:
    """What counts of the rest of a run's mean, which its noise could explain.

    A bias well within the noise widens an interval only by its square. Counting it so, quadrature
    gives a chance of a miss below 0.25%, whatever the bias and the noises, if the bias is at most
    two thirds of its bound. With no such room it could pass 1%, and so the whole rest counts."""
    rest = abs(run.mean) - shown(run)
    return rest**2 / (SURE * run.stderr) if has_room and rest else rest


def observed_order(gaps: Sequence[Run], best: float, rough: float | None = None) -> float:
    """The order at which the last two gaps fall, as far as their noise lets them show it.

    It is 1, which every scheme has once its steps are short, unless they are sure to fall faster
    or more slowly than that. `best` is the scheme's own order. A lone gap that stands out of its
    noise shows steps that are not yet short, and no order, so it gets the slowest.

    Where the model may have a cliff that is narrower than a step, the order starts from `rough`,
    and is no more than the gaps seem to show. There a last gap that has not fallen even at the
    slowest order, or has turned its sign, has stalled."""
    usual = 1.0 if rough is None else max(rough, _SLOWEST_ORDER)
    if len(gaps) == 1 and shown(gaps[0]):
        return _SLOWEST_ORDER
    if rough is not None and shown(gaps[-1]):
        fall = gaps[-2].mean / gaps[-1].mean
        if fall < gaps[-1].parts ** _SLOWEST_ORDER:
            return _STALLED_ORDER
        usual = min(usual, math.log(fall, gaps[-1].parts))
    if len(gaps) < 2 or not shown(gaps[-2]) or not gaps[-1].stderr:
        return usual
    before, last = gaps[-2:]
    if before.mean * last.mean < 0 and shown(last):
        return usual
    ratio = math.log(last.parts)
    least = math.log(shown(before) / (abs(last.mean) + SURE * last.stderr)) / ratio
    if least > usual or not shown(last):
        return min(max(least, usual), best)
    most = math.log((abs(before.mean) + SURE * before.stderr) / shown(last)) / ratio
    return min(max(most, _SLOWEST_ORDER), usual)
