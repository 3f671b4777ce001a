"""From a valuation to the chains that the regression methods run."""

import math
from collections.abc import Mapping

import numpy as np

from volkern.messages import Input, Refusal
from volkern.methods.method import GREEK_SHARE, PATIENT_WORK, PROMPT_WORK, Bumps, work_limit
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.model import largest_log_moment
from volkern.parameters import TIME, Key
from volkern.paths import choices
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.simulation import shared_dimensions
from volkern.payoff import traits
from volkern.regression.chain import is_option
from volkern.regression.process import (
    Process,
    exercise_dates,
    gains_between_dates,
    knots,
    passing_events,
)

MOST_DATES = 1024
_MOST_STEEP_STEPS = 4096  # that slices may call for: every successor takes them
_MOST_RATE = 0.005
"""An option's premium bends on the scale of the rate itself, and is gone once that is 0. Across
that, a longer bump would not show what a bump misses."""
_MOST_DIVIDEND = 0.15  # of the dividend, on whose scale the premium bends in the same way
_WIDER_FOR_JUMPS = 2**1.5  # a delta's first bumps: across a jump, noise goes as 1 over their root
MEMORY = 5e8  # bytes, to which the sizes of a regression are held
LIMITS = {
    "regression_work_without_tolerance": PROMPT_WORK,
    "regression_work_with_tolerance": PATIENT_WORK,
    "regression_dates": MOST_DATES,
}


def budget(valuation: Valuation) -> float:
    """The work limit. Each Greek is solved apart from the price, and has a share of its own."""
    return work_limit(valuation) * (GREEK_SHARE if len(valuation.weights) > 1 else 1)


def _first_date_over_first_time(scenario: Scenario) -> float:
    model, market, contract, _ = scenario
    if not (passing := passing_events(contract.program, model.drivers)):
        return 1.0
    return (
        exercise_dates(contract.program, market.without_dividends(), [], 1, passing)[1]
        / contract.times[0]
    )


def bumps_apart(scenario: Scenario, tolerance: float, orders: Mapping[Key, int]) -> Bumps:
    """Bumps as wide as the tolerance allows, since paths that stop on different dates make a Greek
    noisy. They miss by about their square, and the noise of second derivatives calls for wider
    ones. A price bends far less with a parameter than with the spot, and time's scale ends at the
    first date. A spot's scale is that of the first jump, which is too short for a daily fixing."""
    size = min(max(math.sqrt(tolerance), 0.05), 0.1)
    spot = {(1,): 0.5, (1, 1): 1.0, (2,): 1.5}[tuple(orders.values())] * size
    if traits.jumps(scenario.contract.program):
        spot *= math.sqrt(_first_date_over_first_time(scenario))
        spot *= _WIDER_FOR_JUMPS if sum(orders.values()) == 1 else 1
    other = size * (3 if TIME in orders or sum(orders.values()) > 1 else 1)
    if not is_option(scenario.contract.program):
        return Bumps(spot, other, other, wide=True)
    return Bumps(spot, other, other, wide=True, most_rate=_MOST_RATE, most_dividend=_MOST_DIVIDEND)


def needs_dates(valuation: Valuation) -> bool:
    return any(gains_between_dates(*scenario[:3]) for scenario in valuation.scenarios)


def dates(valuation: Valuation, count: int, *, at_knots: bool = False) -> tuple[float, ...]:
    """A regression's dates: the contract's, and every time that is reported on. An American gains
    `count` equal periods, and if asked the knots of its curves."""
    model, market, contract, _ = valuation.base
    asked = [points for points in (valuation.boundary, valuation.surface) if points]
    further = [time for points in asked for time in points.times]
    if not needs_dates(valuation):
        passing = passing_events(contract.program, model.drivers)
        return exercise_dates(contract.program, market, further, 1, passing)
    further += knots(contract.program, market) if at_knots else []
    return exercise_dates(contract.program, market, further, count)


def step_ends(valuation: Valuation, times: tuple[float, ...]) -> tuple[float, ...]:
    """The later of a regression's dates, and the times between them that no step may cross."""
    model, _, contract, _ = valuation.base
    return model.drivers.dates({*times, *contract.times})[1:]


def step_counts(
    valuation: Valuation, scheme: Scheme, times: tuple[float, ...], finer: float
) -> tuple[int, ...]:
    """The steps before each of the `step_ends`."""
    model, _, contract, _ = valuation.base
    is_watched = bool(contract.program.watched)
    step = choices.short_step(scheme, model, contract.expiry, continuous=is_watched)
    while not all(
        scheme.martingale_exists(f, step)
        for scenario in valuation.scenarios
        for f in scenario.model.drivers.factors
    ):
        step /= 2
    ends = step_ends(valuation, times)
    least = np.maximum(np.diff(ends, prepend=0.0) / step, choices.least_counts(model, ends))
    least = np.maximum(least, contract.least_steps(ends))
    return tuple(math.ceil(finer * max(math.ceil(count - 1e-9), 1)) for count in least)


def processes(
    valuation: Valuation, scheme: Scheme, times: tuple[float, ...], counts: tuple[int, ...]
) -> list[Process]:
    """A process for each scenario. Time that passes shortens the stretch before the first event."""
    base, listed = valuation.base, []
    dimensions = shared_dimensions([scenario.model.drivers for scenario in valuation.scenarios])
    paid = (dividend.time for dividend in base.market.dividends)
    events = *base.contract.times, *paid, *knots(base.contract.program, base.market)
    first = min(base.model.drivers.dates(events))
    between = sorted({*step_ends(valuation, times)} - {*times})
    for model, market, contract, elapsed in valuation.scenarios:
        later = tuple(t - elapsed if t >= first else t * (1 - elapsed / first) for t in times)
        cuts = tuple(time - elapsed for time in between)
        listed.append(Process(model, market, contract, scheme, later, counts, dimensions, cuts))
    return listed


def check(valuation: Valuation, most_dates: int = MOST_DATES) -> None:
    model, _, contract, _ = valuation.base
    if len(dates(valuation, 1)) > most_dates + 1:
        raise Refusal(
            Input.CONTRACT, f"has over {most_dates} dates, which is regression's limit here."
        )
    if contract.unbounded_until and largest_log_moment(model, 2.2, contract.unbounded_until) > 6:
        grid = "finite_difference" if model.drivers.leverage else "conditional_pde's transfer form"
        raise Refusal(
            Input.METHOD,
            "cannot give an error on paths here: under this model the payoff's variance is "
            f"infinite, or nearly. Use {grid} if the contract has it.",
        )
    steep = choices.least_counts(model, step_ends(valuation, dates(valuation, 1))).sum()
    if steep > _MOST_STEEP_STEPS:
        raise Refusal(
            Input.MODEL,
            f"has slices so steep that regression would need {steep:.0f} steps. Smooth them, or "
            "use finite_difference if the contract has a grid.",
        )
