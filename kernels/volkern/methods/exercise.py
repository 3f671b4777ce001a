"""From a job to the chains that the regression methods run."""

import math
from dataclasses import replace

import numpy as np

from volkern.contracts.option import Option
from volkern.methods.method import Cost, Job
from volkern.paths import choices
from volkern.paths.schemes.scheme import Scheme
from volkern.paths.simulation import shared_dimensions
from volkern.regression.process import Process, exercise_dates
from volkern_schema.problems import refusal

PROMPT_WORK = 4_000_000_000
PATIENT_WORK = 30_000_000_000
"""Counts of about a nanosecond of one core each."""
MOST_DATES = 1024
LIMITS = {
    "regression_work_without_tolerance": PROMPT_WORK,
    "regression_work_with_tolerance": PATIENT_WORK,
    "regression_dates": MOST_DATES,
}


def budget(job: Job) -> int:
    return PATIENT_WORK if job.patient else PROMPT_WORK


def cost(job: Job) -> Cost:
    """These methods often run to their limit."""
    work = PATIENT_WORK if getattr(job.options, "paths", 0) else budget(job)
    return Cost(work, 5e8)


def needs_dates(job: Job) -> bool:
    dynamics, market, contract, _ = job.base
    return contract.needs_dates(market) or (contract.continuous and dynamics.family == "commodity")


def dates(job: Job, count: int) -> tuple[float, ...]:
    """With `count` equal periods for an American, and every time that is reported on."""
    _, market, option, _ = job.base
    assert isinstance(option, Option)
    reported = [time for points in (job.boundary, job.surface) if points for time in points.times]
    return exercise_dates(option, market, reported, count if needs_dates(job) else 1)


def step_counts(
    job: Job, scheme: Scheme, times: tuple[float, ...], finer: float
) -> tuple[int, ...]:
    dynamics, _, contract, _ = job.base
    step = choices.short_step(scheme, dynamics, contract.expiry, continuous=False)
    while not all(
        scheme.martingale_exists(f, step) for leg in job.legs for f in leg.dynamics.drivers
    ):
        step /= 2
    return tuple(math.ceil(finer * math.ceil(period / step - 1e-9)) for period in np.diff(times))


def processes(
    job: Job, scheme: Scheme, times: tuple[float, ...], counts: tuple[int, ...]
) -> list[Process]:
    """One for each leg. Time that passes shortens the stretch before the first event."""
    found, base = [], job.base
    dimensions = shared_dimensions([leg.dynamics for leg in job.legs])
    first = min((*base.contract.times, *(each.time for each in base.market.all_dividends)))
    for dynamics, market, option, elapsed in job.legs:
        assert isinstance(option, Option)
        own = tuple(t - elapsed if t >= first else t * (1 - elapsed / first) for t in times)
        found.append(Process(dynamics, market, option, scheme, own, counts))
    return [replace(each, dimensions=dimensions) for each in found]


def check(job: Job, most_dates: int = MOST_DATES) -> None:
    dynamics, _, contract, _ = job.base
    if len(dates(job, 1)) > most_dates + 1:
        raise refusal("contract", f"has over {most_dates} dates, which is regression's limit here.")
    if contract.unbounded_until and dynamics.log_moment(2.2, contract.unbounded_until) > 6:
        raise refusal(
            "method.type",
            "cannot give an error on paths here: under this model the payoff's variance is "
            "infinite, or nearly. Use conditional_pde's transfer form if the contract has it.",
        )
