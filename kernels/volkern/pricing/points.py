"""Where a boundary or a surface is reported, and what a real-world study runs on."""

import bisect
import math

import numpy as np

import volkern_schema as schema
from volkern.contracts.option import Option
from volkern.market.clock import Timeline
from volkern.market.drift import drifting
from volkern.methods.method import Points
from volkern.pricing.resolve import Trade
from volkern.regression.process import Further
from volkern.regression.real_world import Study
from volkern_schema.problems import refusal
from volkern_schema.requests import At

_MOST_DEFAULT_TIMES = 64
_MOST_STUDY_DATES = 200_000_000  # paths times dates


def early(trade: Trade, field: str) -> Option:
    option = trade.contract
    if not isinstance(option, Option) or option.exercise == ():
        raise refusal(field, "exists only for an American or Bermudan option. Leave it out.")
    return option


def points(
    asked: bool | schema.BoundaryPoints, field: str, trade: Trade, timeline: Timeline
) -> Points | None:
    if asked is False:
        return None
    option, given = early(trade, field), schema.BoundaryPoints() if asked is True else asked
    if not option.strike and field == "boundary":
        raise refusal(field, "exists only for an option with a strike above 0.")
    if field == "surface" and not option.expiry:
        raise refusal(field, "does not exist on the day of expiry. Leave it out.")
    times = _default_times(option, timeline, today=field == "surface")
    if given.times:
        times = timeline.schedule(given.times, f"{field}.times", "Leave it out.")
    if option.exercise and given.times and field == "boundary":
        times = tuple(_exercise_date(option.exercise, t, i) for i, t in enumerate(times))
    timeline.known += times
    variances = tuple(given.variances or _default_variances(trade))
    spots: list[float] = []
    if field == "surface":
        deviation = trade.leg().dynamics.deviation(option.expiry)
        around = trade.market.spot * np.exp(min(deviation, 0.7) * np.linspace(-1.5, 1.5, 21))
        spots = getattr(given, "spots", None) or around.tolist()
    return Points(times, variances, _further(given.at or At(), f"{field}.at", trade), tuple(spots))


def _default_times(option: Option, timeline: Timeline, *, today: bool) -> tuple[float, ...]:
    if option.exercise:
        stride = 1 + (len(option.exercise) - 1) // (8 if today else _MOST_DEFAULT_TIMES)
        return tuple(sorted({*option.exercise[::-stride], *[0.0] * today}))
    eighths = (timeline.snapped(option.expiry * i / 8) for i in range(9))
    return tuple(sorted({*eighths, *(() if option.past() else timeline.known)}))


def _exercise_date(dates: tuple[float, ...], time: float, place: int) -> float:
    near = bisect.bisect(dates, time)
    nearest = min(dates[max(near - 1, 0) : near + 1], key=lambda date: abs(date - time))
    if abs(nearest - time) > 1e-9:
        raise refusal(
            f"boundary.times[{place}]", f"is not an exercise date. The nearest is {nearest!r}."
        )
    return nearest


def _default_variances(trade: Trade) -> list[float]:
    first = trade.leg().dynamics.assets[0].parts[0]
    v0, expiry = first.factor.v0, trade.contract.expiry
    if isinstance(trade.model, schema.BlackScholes):
        return [v0]
    average = first.integrated_variance(expiry) / expiry if expiry else v0
    typical = v0 if average / 2 <= v0 <= 2 * average else float(f"{average:.2g}")
    return sorted({v0, *(typical * np.array([0.25, 0.5, 1, 2, 4])).tolist()})


def _further(given: At, field: str, trade: Trade) -> Further:
    """Today's values, but for an average, which is taken somewhat in the money."""
    dynamics, market, option, _ = trade.leg()
    assert isinstance(option, Option)
    side = -1 if option.right.puts and not option.right.calls else 1
    average = (option.strike or market.spot) * math.exp(
        side * dynamics.deviation(option.expiry) / 4
    )
    defaults = {
        "spots": [asset.spot for asset in market.others],
        "variances": list(dynamics.v0s[1:]),
        "average": average if option.past() else None,
        "spike": 0.0 if dynamics.family == "commodity" else None,
    }
    for name, value in given.model_dump(exclude_none=True).items():
        if defaults[name] in (None, []):
            raise refusal(f"{field}.{name}", "is not a state of this request. Leave it out.")
        if np.size(value) != np.size(defaults[name]):  # type: ignore[arg-type]
            raise refusal(f"{field}.{name}", "should hold one value for each after the first.")
        defaults[name] = value
    return Further(*(tuple(v) if isinstance(v, list) else v for v in defaults.values()))  # type: ignore[arg-type]


def study(asked: schema.RealWorld | None, trade: Trade) -> Study | None:
    if asked is None:
        return None
    option, market = early(trade, "real_world"), trade.leg().market
    if not option.expiry:
        raise refusal("real_world", "has nothing to study on the day of expiry. Leave it out.")
    if asked.paths * len(option.times) > _MOST_STUDY_DATES:
        raise refusal(
            "real_world.paths", f"should be at most {_MOST_STUDY_DATES // len(option.times)}."
        )
    real = (
        market
        if asked.drift is None
        else drifting(market, asked.drift, option.expiry, "real_world.drift")
    )
    assumed = None
    if asked.rule_drift is not None:
        assumed = drifting(market, asked.rule_drift, option.expiry, "real_world.rule_drift")
    return Study(real, assumed, asked.selling, asked.paths)
