"""Step grids, work limits, and what `monte_carlo` refuses."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.methods.method import Bumps, Cost, Job, Leg
from volkern.methods.monte_carlo.estimand import bounded
from volkern.paths import choices
from volkern.paths.resampling import resampling_of
from volkern.paths.schemes import scheme_of
from volkern.paths.schemes.scheme import Scheme
from volkern_schema.problems import refusal

PROMPT_WORK = 300_000_000
PATIENT_WORK = 2_000_000_000
MAX_WORK = 20_000_000_000
GIVEN_WORK = 1_000_000_000_000
"""Where the user gives the paths."""
STEP_NANOSECONDS = 12
LEAST_PATHS = 2048
MAX_STEPS = 100_000
_MAX_PROBE = 64
_RESAMPLING_WORK = 25


def bumps(tolerance: float) -> Bumps:
    """As large as the tolerance allows. For d < 1 the variance step jumps where a bump turns its
    branch, so small bumps are noisy, and pathwise derivatives would be wrong."""
    size = min(max(math.sqrt(tolerance), 0.03), 0.3)
    return Bumps(
        spot=min(0.5 * size, 0.08), first=min(0.4 * size, 0.08), second=0.8 * size, wide=True
    )


def work_limit(job: Job) -> int:
    return PATIENT_WORK if job.patient else PROMPT_WORK


def sampler_name(options: schema.MonteCarlo) -> str:
    if options.sampler != "auto":
        return options.sampler
    free = options.paths is None and not resampling_of(options.resampling)
    return "sobol" if options.variance_reduction and free else "philox"


def grouped(options: schema.MonteCarlo) -> bool:
    """Whether only whole scramblings or populations are independent."""
    return sampler_name(options) != "philox" or bool(resampling_of(options.resampling))


def scheme(job: Job) -> Scheme:
    return scheme_of(job.options.scheme, job.base.dynamics)


def step_cost(job: Job) -> float:
    cost = choices.cost(scheme(job), job.base.dynamics)
    return cost + _RESAMPLING_WORK * bool(resampling_of(job.options.resampling))


def probes_bias(job: Job) -> bool:
    """Whether a coupled finer run measures the bias."""
    return measures_bias(job.options) and bool(scheme(job).probe)


def measures_bias(options: schema.MonteCarlo) -> bool:
    return options.steps is None if options.estimate_bias is None else options.estimate_bias


def event_times(jobs: Sequence[Job]) -> tuple[float, ...]:
    """The times that must be on the grid."""
    times: set[float] = set()
    for job in jobs:
        _, market, contract, _ = job.base
        times.update(contract.times)
        times.update(each.time for each in market.all_dividends if each.cash or contract.continuous)
    return tuple(sorted(times))


def sharing(job: Job) -> Hashable:
    """Jobs on different dates can share one grid, unless its steps are given or time is bumped."""
    elapsed = frozenset(leg.elapsed for leg in job.legs)
    own_grid = job.options.steps is not None or len(elapsed) > 1
    dates = (event_times([job]), elapsed) if own_grid else None
    return job.base.dynamics, job.options, job.seed, job.base.contract.continuous, dates


def short_step(job: Job) -> float:
    dynamics, _, contract, _ = job.base
    factors = {factor for leg in job.legs for factor in leg.dynamics.drivers}
    step = choices.short_step(
        scheme(job), dynamics, contract.expiry, continuous=contract.continuous
    )
    while not all(scheme(job).martingale_exists(factor, step) for factor in factors):
        step /= 2
    return step


def _periods(times: tuple[float, ...]) -> Floats:
    return np.diff(times, prepend=0.0)


def first_counts(jobs: Sequence[Job], times: tuple[float, ...]) -> tuple[int, ...]:
    """The steps before each time."""
    periods = _periods(times)
    if total := jobs[0].options.steps:
        return choices.shared_out(total, times)
    counts = np.ones(len(times))
    for job in jobs:
        own = np.array(times) <= job.base.contract.expiry
        counts = np.maximum(counts, own * np.ceil(periods / short_step(job) - 1e-9))
    return tuple(counts.astype(int).tolist())


def longest_step(job: Job, times: tuple[float, ...], counts: tuple[int, ...]) -> float:
    return float((_periods(times) / counts)[np.array(times) <= job.base.contract.expiry].max())


def finer_counts(
    job: Job, times: tuple[float, ...], counts: tuple[int, ...], growth: float
) -> tuple[int, ...]:
    wanted = np.ceil(_periods(times) * growth / longest_step(job, times, counts) - 1e-9)
    own = np.array(times) <= job.base.contract.expiry
    return tuple(np.maximum(counts, own * wanted).astype(int).tolist())


def probe(jobs: Sequence[Job], times: tuple[float, ...], counts: tuple[int, ...]) -> int:
    """How many times finer the run must be that measures the bias of this grid."""
    needed = max(longest_step(job, times, counts) / short_step(job) for job in jobs)
    return max(scheme(jobs[0]).probe, math.ceil(2 * needed - 1e-9))


def simulations(legs: Sequence[Leg], weights: Floats) -> int:
    """How many tiles these outputs take for each path."""
    used = np.flatnonzero(weights.any(axis=0)).tolist()
    return len({(legs[place].dynamics, legs[place].elapsed) for place in used})


def cost(job: Job) -> Cost:
    steps = job.options.steps or sum(first_counts([job], event_times([job])))
    per_path = steps * step_cost(job) * simulations(job.legs, job.weights) + 4 * len(job.legs)
    demand = min(1e-4 * job.scales[0] / job.tolerance, 1e4) ** 1.7 * len(job.weights) ** 2
    work = min(1e5 * max(demand, 1) * per_path, work_limit(job))
    if job.options.paths:
        work = (job.options.paths + 1e5 * measures_bias(job.options)) * per_path
    return Cost(STEP_NANOSECONDS * work, 3e7 + 2e4 * steps)


def check_scheme(job: Job) -> None:
    options, own = job.options, scheme(job)
    choices.check(own, job.base.dynamics, options.resampling, options.sampler, "method.")
    if options.sampler not in ("auto", "philox") and not options.variance_reduction:
        raise refusal("method.sampler", 'is a variance reduction, which is off. Use "philox".')
    if own.weighted:  # its weights follow a bump past any limit
        return
    try:
        for factor in {factor for leg in job.legs for factor in leg.dynamics.drivers}:
            own.check(factor, "method.scheme")
    except schema.RequestError:
        raise refusal(
            "greeks",
            f"move the model to where {own.name} cannot follow. Leave out vega and those in "
            'kappa, theta and sigma, or use the scheme "ou".',
        ) from None


def check(job: Job) -> None:
    options, times = job.options, event_times([job])
    for name, default in (("regression", "least_squares"), ("basis", "auto")):
        if getattr(options, name) != default:
            raise refusal(f"method.{name}", "is for early exercise. Leave it out.")
    bounded(job)
    check_scheme(job)
    if not options.steps and job.base.contract.expiry / short_step(job) > MAX_STEPS:
        raise refusal(
            "method.type",
            f"monte_carlo would need over {MAX_STEPS} steps here. Use another method.",
        )
    counts = first_counts([job], times) if len(times) <= (options.steps or math.inf) else ()
    for dynamics in {leg.dynamics for leg in job.legs}:
        choices.check_steps(options, dynamics, times, counts, "method.")
    if probes_bias(job) and probe([job], times, counts) > _MAX_PROBE:
        raise refusal("method.steps", "are too few for their bias to be measured. Give more.")
    one_run = sum(counts) * step_cost(job)
    per_path = one_run * simulations(job.legs, job.weights)
    runs = 16 if probes_bias(job) else 4  # with its pilot and bias runs
    if one_run * LEAST_PATHS * runs > MAX_WORK:
        raise refusal("method.scheme", f'is too slow for {sum(counts)} steps. Use "ou".')
    if per_path * LEAST_PATHS * runs > MAX_WORK:
        raise refusal("greeks", f"are too many for {sum(counts)} steps. Ask for fewer at a time.")
    if (options.paths or 0) * per_path > GIVEN_WORK:
        raise refusal(
            "method.paths",
            f"are past the work limit. With these steps and this scheme, give at most "
            f"{int(GIVEN_WORK / per_path)}.",
        )
