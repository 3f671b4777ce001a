"""From a valuation to the chains that the regression methods run."""

import math

import numpy as np

from volkern.messages import Input, Refusal
from volkern.methods.method import Cost
from volkern.methods.valuation import Valuation
from volkern.models.model import largest_log_moment
from volkern.paths import choices
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.simulation import shared_dimensions
from volkern.payoff import traits
from volkern.regression.process import Process, exercise_dates

PROMPT_WORK = 4_000_000_000
PATIENT_WORK = 30_000_000_000
"""The work limits, in counts of about a nanosecond of one core each."""
MOST_DATES = 1024
LIMITS = {
    "regression_work_without_tolerance": PROMPT_WORK,
    "regression_work_with_tolerance": PATIENT_WORK,
    "regression_dates": MOST_DATES,
}


def budget(valuation: Valuation) -> int:
    return PATIENT_WORK if valuation.explicit_tolerance else PROMPT_WORK


def cost(valuation: Valuation) -> Cost:
    """The cost of a regression, taken at its work limit, to which these methods often run."""
    work = PATIENT_WORK if getattr(valuation.options, "paths", 0) else budget(valuation)
    return Cost(work, 5e8)


def needs_dates(valuation: Valuation) -> bool:
    model, market, contract, _ = valuation.base
    return traits.needs_dates(contract.program, market) or (
        contract.continuous and not model.drivers.martingale
    )


def dates(valuation: Valuation, count: int) -> tuple[float, ...]:
    """A regression's dates: the contract's, every time that is reported on, and for an American
    `count` equal periods."""
    _, market, contract, _ = valuation.base
    reported = [
        time
        for points in (valuation.boundary, valuation.surface)
        if points
        for time in points.times
    ]
    return exercise_dates(
        contract.program, market, reported, count if needs_dates(valuation) else 1
    )


def step_counts(
    valuation: Valuation, scheme: Scheme, times: tuple[float, ...], finer: float
) -> tuple[int, ...]:
    model, _, contract, _ = valuation.base
    step = choices.short_step(scheme, model, contract.expiry, continuous=False)
    while not all(
        scheme.martingale_exists(f, step)
        for scenario in valuation.scenarios
        for f in scenario.model.drivers.factors
    ):
        step /= 2
    return tuple(math.ceil(finer * math.ceil(period / step - 1e-9)) for period in np.diff(times))


def processes(
    valuation: Valuation, scheme: Scheme, times: tuple[float, ...], counts: tuple[int, ...]
) -> list[Process]:
    """A process for each scenario. Time that passes shortens the stretch before the first event."""
    base, listed = valuation.base, []
    dimensions = shared_dimensions([scenario.model.drivers for scenario in valuation.scenarios])
    first = min((*base.contract.times, *(dividend.time for dividend in base.market.dividends)))
    for model, market, contract, elapsed in valuation.scenarios:
        later = tuple(t - elapsed if t >= first else t * (1 - elapsed / first) for t in times)
        listed.append(Process(model, market, contract, scheme, later, counts, dimensions))
    return listed


def check(valuation: Valuation, most_dates: int = MOST_DATES) -> None:
    model, _, contract, _ = valuation.base
    if len(dates(valuation, 1)) > most_dates + 1:
        raise Refusal(
            Input.CONTRACT, f"has over {most_dates} dates, which is regression's limit here."
        )
    if contract.unbounded_until and largest_log_moment(model, 2.2, contract.unbounded_until) > 6:
        raise Refusal(
            Input.METHOD,
            "cannot give an error on paths here: under this model the payoff's variance is "
            "infinite, or nearly. Use conditional_pde's transfer form if the contract has it.",
        )
