"""Where a boundary or a surface is reported, and what a real-world study runs on."""

import bisect
import math

import numpy as np

import volkern_schema as schema
from volkern.api.clock import Timeline, distinct
from volkern.api.market import with_drift
from volkern.market.curve import SAME_TIME
from volkern.methods.valuation import Points, Scenario
from volkern.models.affine import Affine
from volkern.payoff.contracts.script import Script
from volkern.payoff.program import Program
from volkern.payoff.rights import Rights, rights
from volkern.regression import regions
from volkern.regression.chain import follows, is_option
from volkern.regression.process import FixedState
from volkern.regression.real_world import Study
from volkern_schema.problems import refusal
from volkern_schema.requests import MAX_POINTS, At

_MOST_DEFAULT_TIMES = 64
_MOST_STUDY_DATES = 200_000_000  # paths times dates


def check_choices(scenario: Scenario, field: str) -> None:
    """Refuses a report on choices where there are none, or no regression can follow them."""
    if not scenario.contract.program.has_choices:
        is_script = isinstance(scenario.contract, Script)
        what = "a script with a choice to come" if is_script else "an American or Bermudan option"
        raise refusal(field, f"exists only for {what}. Leave it out.")
    if not follows(scenario.contract.program, scenario.model.drivers):
        raise refusal(field, "needs paths, which cannot take this contract. Leave it out.")


def early(scenario: Scenario, field: str) -> Rights:
    """The rights of early exercise that `field` asks about."""
    check_choices(scenario, field)
    if scenario.contract.program.free_choices:
        raise refusal(field, "is only for a script that is one unconditional holder_may_stop.")
    if not is_option(scenario.contract.program):
        raise refusal(field, "is not reported where a barrier is still watched. Leave it out.")
    return rights(scenario.contract.program)


def _free_rights(scenario: Scenario) -> Rights:
    """A script's choices, as rights on all their dates that are struck at the first spot."""
    check_choices(scenario, "boundary")
    choosing = (event for event in scenario.contract.program.events if event.rule.choices)
    times = sorted({time for event in choosing for time in event.times or ()})
    return Rights(tuple(times), scenario.market.spots[0], (1.0,))


def points(
    request: schema.PriceRequest, field: str, scenario: Scenario, timeline: Timeline
) -> Points | None:
    """The points of the report that `field` names, if the request asks for it."""
    if (asked := getattr(request, field)) is False:
        return None
    program = scenario.contract.program
    is_script = isinstance(scenario.contract, Script)
    is_free = field == "boundary" and is_script and regions.suits(program)
    choice = _free_rights(scenario) if is_free else early(scenario, field)
    given = schema.BoundaryPoints() if asked is True else asked
    if choice.strike <= 0 and field == "boundary":
        raise refusal(field, "exists only for an option with a strike above 0.")
    if field == "surface" and not program.expiry:
        raise refusal(field, "does not exist on the day of expiry. Leave it out.")
    times = _default_times(program, choice.times, timeline, today=field == "surface")
    if given.times:
        times = distinct(timeline.schedule(given.times, f"{field}.times", "Leave it out."))
        if len(times) > MAX_POINTS:
            raise refusal(f"{field}.times", f"should give at most {MAX_POINTS} times.")
    if choice.times and given.times and field == "boundary":
        times = tuple(_exercise_date(choice.times, t, i) for i, t in enumerate(times))
    timeline.known += times
    variances = tuple(given.variances or _default_variances(request, scenario))
    spots: list[float] = []
    if field == "surface":
        deviation = scenario.model.marginals[0].deviation(program.expiry)
        around = scenario.market.spots[0] * np.exp(min(deviation, 0.7) * np.linspace(-1.5, 1.5, 21))
        spots = getattr(given, "spots", None) or around.tolist()
    at = _fixed_state(given.at or At(), f"{field}.at", scenario, choice)
    return Points(times, variances, at, tuple(spots))


def _default_times(
    program: Program, exercise: tuple[float, ...] | None, timeline: Timeline, *, today: bool
) -> tuple[float, ...]:
    if exercise:
        stride = 1 + (len(exercise) - 1) // (8 if today else _MOST_DEFAULT_TIMES)
        return tuple(sorted({*exercise[::-stride], *([0.0] if today else [])}))
    eighths = (timeline.snapped(program.expiry * i / 8) for i in range(9))
    return tuple(sorted({*eighths, *(() if program.start else timeline.known)}))


def _exercise_date(dates: tuple[float, ...], time: float, place: int) -> float:
    near = bisect.bisect(dates, time)
    nearest = min(dates[max(near - 1, 0) : near + 1], key=lambda date: abs(date - time))
    if abs(nearest - time) > SAME_TIME:
        raise refusal(
            f"boundary.times[{place}]", f"is not an exercise date. The nearest is {nearest!r}."
        )
    return nearest


def _default_variances(request: schema.PriceRequest, scenario: Scenario) -> list[float]:
    """Around the first factor's variance today."""
    drivers = scenario.model.drivers
    first = Affine(drivers.factors[:1], drivers.jumps)
    v0, expiry = first.factor.v0, scenario.contract.expiry
    [given, *_] = getattr(request.model, "assets", [request.model])
    if isinstance(given, schema.BlackScholes | schema.LocalVol):
        return [v0]
    average = first.integrated_variance(expiry) / expiry if expiry else v0
    typical = v0 if average / 2 <= v0 <= 2 * average else float(f"{average:.2g}")
    return sorted({v0, *(typical * np.array([0.25, 0.5, 1, 2, 4])).tolist()})


def _fixed_state(given: At, field: str, scenario: Scenario, choice: Rights) -> FixedState:
    """The states that a report holds still. They default to today's, but for an average, which is
    taken somewhat in the money."""
    model, market, contract, _ = scenario
    has_average = contract.program.start and is_option(contract.program)
    average = (choice.strike or market.spots[0]) * math.exp(
        max(choice.sides) * model.marginals[0].deviation(contract.expiry) / 4
    )
    defaults = {
        "spots": list(market.spots[1:]),
        "variances": list(model.drivers.v0s[1:]),
        "average": average if has_average else None,
        "spike": 0.0 if model.drivers.spikes else None,
    }
    for name, value in given.model_dump(exclude_none=True).items():
        if defaults[name] in (None, []):
            raise refusal(f"{field}.{name}", "is not a state of this request. Leave it out.")
        if np.size(value) != np.size(defaults[name]):  # type: ignore[arg-type]
            raise refusal(f"{field}.{name}", "should hold one value for each after the first.")
        defaults[name] = value
    return FixedState(*(tuple(v) if isinstance(v, list) else v for v in defaults.values()))  # type: ignore[arg-type]


def study(asked: schema.RealWorld | None, scenario: Scenario) -> Study | None:
    if asked is None:
        return None
    early(scenario, "real_world")
    _, market, option, _ = scenario
    if not option.expiry:
        raise refusal("real_world", "has nothing to study on the day of expiry. Leave it out.")
    if asked.paths * len(option.times) > _MOST_STUDY_DATES:
        raise refusal(
            "real_world.paths", f"should be at most {_MOST_STUDY_DATES // len(option.times)}."
        )
    real = (
        market
        if asked.drift is None
        else with_drift(market, asked.drift, option.expiry, "real_world.drift")
    )
    assumed = None
    if asked.rule_drift is not None:
        assumed = with_drift(market, asked.rule_drift, option.expiry, "real_world.rule_drift")
    return Study(real, assumed, asked.selling, asked.paths)
