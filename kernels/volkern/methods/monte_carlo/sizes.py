"""Step grids, work limits, and what `monte_carlo` refuses."""

import heapq
import math
from collections.abc import Hashable, Sequence

import numpy as np

import volkern_schema as schema
from volkern.devices.device import Floats
from volkern.methods.method import Bumps, Job, Leg
from volkern.methods.monte_carlo.estimand import bounded
from volkern.paths.schemes import DEFAULT_SCHEME, SCHEMES
from volkern_schema.problems import refusal

PROMPT_WORK = 300_000_000
PATIENT_WORK = 2_000_000_000
MAX_WORK = 20_000_000_000
LEAST_PATHS = 2048
MAX_STEPS = 100_000
_MAX_PROBE = 64


def bumps(tolerance: float) -> Bumps:
    """As large as the tolerance allows. For d < 1 the variance step jumps where a bump turns its
    branch, so small bumps are noisy, and pathwise derivatives would be wrong."""
    size = min(max(math.sqrt(tolerance), 0.03), 0.3)
    return Bumps(
        spot=min(0.5 * size, 0.08), first=min(0.4 * size, 0.08), second=0.5 * size, wide=True
    )


def work_limit(job: Job) -> int:
    return PATIENT_WORK if job.patient else PROMPT_WORK


def scheme_name(options: schema.MonteCarlo) -> str:
    name = options.scheme if isinstance(options.scheme, str) else options.scheme.type
    return DEFAULT_SCHEME if name == "auto" else name


def uses_sobol(options: schema.MonteCarlo) -> bool:
    if options.sampler == "auto":
        return options.variance_reduction and options.paths is None
    return options.sampler == "sobol"


def measures_bias(options: schema.MonteCarlo) -> bool:
    return options.steps is None if options.estimate_bias is None else options.estimate_bias


def event_times(jobs: Sequence[Job]) -> tuple[float, ...]:
    """The times that must be on the grid."""
    times: set[float] = set()
    for job in jobs:
        _, market, contract, _ = job.base
        times.update(contract.times)
        times.update(each.time for each in market.dividends if each.cash or contract.continuous)
    return tuple(sorted(times))


def sharing(job: Job) -> Hashable:
    """Jobs on different dates can share one grid, unless its steps are given or time is bumped."""
    elapsed = frozenset(leg.elapsed for leg in job.legs)
    own_grid = job.options.steps is not None or len(elapsed) > 1
    dates = (event_times([job]), elapsed) if own_grid else None
    return job.base.dynamics, job.options, job.seed, job.base.contract.continuous, dates


def _martingale(job: Job, step: float) -> bool:
    scheme = SCHEMES[scheme_name(job.options)]
    return all(scheme.martingale_exists(leg.dynamics.factor, step) for leg in job.legs)


def short_step(job: Job) -> float:
    """A step below which the bias falls at its proper rate, so that halving it shows the bias."""
    dynamics, _, contract, _ = job.base
    kappa, sigma = dynamics.factor.kappa, dynamics.factor.sigma
    rates = [1 / contract.expiry, 2 * kappa * bool(sigma or dynamics.jumps.variance_inflow)]
    if scheme_name(job.options) != DEFAULT_SCHEME:
        rates.append(2 * kappa)
    if not dynamics.known_variance:
        deviation = math.sqrt(dynamics.integrated_variance(contract.expiry))
        rates += [4 / contract.expiry, 4 * sigma, min(2 * sigma / deviation, 256 / contract.expiry)]
    if contract.continuous and not (dynamics.gaussian and kappa == 0):
        rates.append(16 / contract.expiry)
    step = 1 / max(rates)
    while not _martingale(job, step):
        step /= 2
    return step


def _periods(times: tuple[float, ...]) -> Floats:
    return np.diff(times, prepend=0.0)


def first_counts(jobs: Sequence[Job], times: tuple[float, ...]) -> tuple[int, ...]:
    """The steps before each time."""
    periods = _periods(times)
    if total := jobs[0].options.steps:
        return _shared_out(total, periods)
    counts = np.ones(len(times))
    for job in jobs:
        own = np.array(times) <= job.base.contract.expiry
        counts = np.maximum(counts, own * np.ceil(periods / short_step(job) - 1e-9))
    return tuple(counts.astype(int).tolist())


def _shared_out(total: int, periods: Floats) -> tuple[int, ...]:
    """Each step goes to the period whose steps are longest."""
    counts = [1] * len(periods)
    longest = [(-period, i) for i, period in enumerate(periods.tolist())]
    heapq.heapify(longest)
    for _ in range(total - len(periods)):
        i = longest[0][1]
        counts[i] += 1
        heapq.heapreplace(longest, (-periods[i] / counts[i], i))
    return tuple(counts)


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
    return max(SCHEMES[scheme_name(jobs[0].options)].probe, math.ceil(2 * needed - 1e-9))


def simulations(legs: Sequence[Leg], weights: Floats) -> int:
    """How many tiles these outputs take for each path."""
    used = np.flatnonzero(weights.any(axis=0)).tolist()
    return len({(legs[place].dynamics, legs[place].elapsed) for place in used})


def check(job: Job) -> None:
    options, times = job.options, event_times([job])
    bounded(job)
    if options.sampler == "sobol" and not options.variance_reduction:
        raise refusal("method.sampler", 'is a variance reduction, which is off. Use "philox".')
    if options.steps and options.steps < len(times):
        raise refusal(
            "method.steps",
            f"should be at least {len(times)}: one for each fixing, date or dividend.",
        )
    if not options.steps and job.base.contract.expiry / short_step(job) > MAX_STEPS:
        raise refusal(
            "method.type",
            f"monte_carlo would need over {MAX_STEPS} steps here. Use another method.",
        )
    counts = first_counts([job], times)
    if not _martingale(job, longest_step(job, times, counts)):
        raise refusal(
            "method.steps",
            "are too few for this rho and sigma: the spot would have no mean. Give more.",
        )
    if measures_bias(options) and probe([job], times, counts) > _MAX_PROBE:
        raise refusal("method.steps", "are too few for their bias to be measured. Give more.")
    per_path = sum(counts) * simulations(job.legs, job.weights)
    if per_path * LEAST_PATHS * 16 > MAX_WORK:  # with its pilot and bias runs
        raise refusal("greeks", f"are too many for {sum(counts)} steps. Ask for fewer at a time.")
    work = (options.paths or 0) * per_path
    if work > MAX_WORK:
        raise refusal(
            "method.paths",
            f"make {work:.3g} path-steps, and the limit is {MAX_WORK:.0e}. Give fewer.",
        )
