"""Step grids, work limits, and what `monte_carlo` refuses."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.methods.method import Bumps, Cost
from volkern.methods.monte_carlo.estimand import bounded, is_conditioned
from volkern.methods.valuation import Scenario, Valuation
from volkern.paths import choices
from volkern.paths.payoffs import conditioned

PROMPT_WORK = 300_000_000
PATIENT_WORK = 2_000_000_000
MAX_WORK = 20_000_000_000
GIVEN_WORK = 1_000_000_000_000
"""The limit, in path-steps, where the user gives the paths."""
STEP_NANOSECONDS = 12
LEAST_PATHS = 2048
MAX_STEPS = 100_000
INSTRUCTIONS_A_STEP = 60  # a step of `ou` takes about as long as these do
_PAYOFF_WORK = 4  # in steps
_MAX_PROBE = 64
_RESAMPLING_WORK = 25


def bumps(tolerance: float) -> Bumps:
    """Bumps as large as the tolerance allows.

    For d < 1 the variance step jumps where a bump turns its branch, so small bumps are noisy, and
    pathwise derivatives would be wrong.
    """
    size = min(max(math.sqrt(tolerance), 0.03), 0.3)
    return Bumps(
        spot=min(0.5 * size, 0.08), first=min(0.4 * size, 0.08), second=0.8 * size, wide=True
    )


def work_limit(valuation: Valuation) -> int:
    return PATIENT_WORK if valuation.explicit_tolerance else PROMPT_WORK


def step_cost(valuation: Valuation) -> float:
    """The work of one step of one path, in steps of `ou`."""
    options = valuation.options
    cost = choices.cost(options.scheme, valuation.base.model.drivers)
    return cost + (_RESAMPLING_WORK if options.sampling.resampling else 0)


def payoff_cost(valuation: Valuation) -> float:
    """The work of one payoff on one path, in steps of `ou`, besides reading its dates."""
    program = valuation.base.contract.program
    counts = conditioned.count_instructions(program) if is_conditioned(valuation) else 0
    return _PAYOFF_WORK + counts / INSTRUCTIONS_A_STEP


def probes_bias(valuation: Valuation) -> bool:
    """Whether a coupled finer run measures the bias."""
    return bool(valuation.options.measures_bias and valuation.options.scheme.probe)


def event_times(valuations: Sequence[Valuation]) -> tuple[float, ...]:
    """The times that must be on the grid."""
    times: set[float] = set()
    for valuation in valuations:
        _, market, contract, _ = valuation.base
        times.update(contract.times)
        times.update(paid.time for paid in market.dividends if paid.cash or contract.continuous)
    return tuple(sorted(times))


def sharing(valuation: Valuation) -> Hashable:
    """Different dates can share one grid, unless its steps are given or time is bumped."""
    elapsed = frozenset(scenario.elapsed for scenario in valuation.scenarios)
    fixed_grid = valuation.options.steps is not None or len(elapsed) > 1
    dates = (event_times([valuation]), elapsed) if fixed_grid else None
    return (
        valuation.base.model,
        valuation.options,
        valuation.seed,
        valuation.base.contract.continuous,
        dates,
    )


def short_step(valuation: Valuation) -> float:
    model, _, contract, _ = valuation.base
    factors = {
        factor for scenario in valuation.scenarios for factor in scenario.model.drivers.factors
    }
    step = choices.short_step(
        valuation.options.scheme, model, contract.expiry, continuous=contract.continuous
    )
    while not all(valuation.options.scheme.martingale_exists(factor, step) for factor in factors):
        step /= 2
    return step


def _periods(times: tuple[float, ...]) -> Floats:
    return np.diff(times, prepend=0.0)


def first_counts(valuations: Sequence[Valuation], times: tuple[float, ...]) -> tuple[int, ...]:
    """The steps before each time."""
    periods = _periods(times)
    if total := valuations[0].options.steps:
        return choices.shared_out(total, times)
    counts = np.ones(len(times))
    for valuation in valuations:
        in_term = np.array(times) <= valuation.base.contract.expiry
        counts = np.maximum(counts, in_term * np.ceil(periods / short_step(valuation) - 1e-9))
    return tuple(counts.astype(int).tolist())


def longest_step(valuation: Valuation, times: tuple[float, ...], counts: tuple[int, ...]) -> float:
    return float(
        (_periods(times) / counts)[np.array(times) <= valuation.base.contract.expiry].max()
    )


def finer_counts(
    valuation: Valuation, times: tuple[float, ...], counts: tuple[int, ...], growth: float
) -> tuple[int, ...]:
    wanted = np.ceil(_periods(times) * growth / longest_step(valuation, times, counts) - 1e-9)
    in_term = np.array(times) <= valuation.base.contract.expiry
    return tuple(np.maximum(counts, in_term * wanted).astype(int).tolist())


def probe(
    valuations: Sequence[Valuation], times: tuple[float, ...], counts: tuple[int, ...]
) -> int:
    """How many times finer the run must be that measures the bias of this grid."""
    needed = max(
        longest_step(valuation, times, counts) / short_step(valuation) for valuation in valuations
    )
    return max(valuations[0].options.scheme.probe, math.ceil(2 * needed - 1e-9))


def simulations(scenarios: Sequence[Scenario], weights: Floats) -> int:
    """How many tiles these outputs take for each path."""
    used = np.flatnonzero(weights.any(axis=0)).tolist()
    return len({(scenarios[place].model, scenarios[place].elapsed) for place in used})


def cost(valuation: Valuation) -> Cost:
    steps = valuation.options.steps or sum(first_counts([valuation], event_times([valuation])))
    per_path = steps * step_cost(valuation) * simulations(valuation.scenarios, valuation.weights)
    per_path += payoff_cost(valuation) * len(valuation.scenarios)
    demand = (
        min(1e-4 * valuation.scale / valuation.tolerance, 1e4) ** 1.7 * len(valuation.weights) ** 2
    )
    work = min(1e5 * max(demand, 1) * per_path, work_limit(valuation))
    if valuation.options.paths:
        work = (
            valuation.options.paths + (1e5 if valuation.options.measures_bias else 0)
        ) * per_path
    return Cost(STEP_NANOSECONDS * work, 3e7 + 2e4 * steps)


def check_scheme(valuation: Valuation) -> None:
    options, scheme = valuation.options, valuation.options.scheme
    choices.check(scheme, valuation.base.model.drivers, options.sampling)
    if options.sampling.sampler != "philox" and not options.variance_reduction:
        raise Refusal(Input.SAMPLER, 'is a variance reduction, which is off. Use "philox".')
    if scheme.weighted:  # its weights follow a bump past any limit
        return
    try:
        for factor in {
            factor for scenario in valuation.scenarios for factor in scenario.model.drivers.factors
        }:
            scheme.check(factor)
    except Refusal:
        raise Refusal(
            Input.GREEKS,
            f"move the model to where {scheme.name} cannot follow. Leave out vega and those in "
            'kappa, theta and sigma, or use the scheme "ou".',
        ) from None


def check(valuation: Valuation) -> None:
    options, times = valuation.options, event_times([valuation])
    bounded(valuation)
    check_scheme(valuation)
    if not options.steps and valuation.base.contract.expiry / short_step(valuation) > MAX_STEPS:
        raise Refusal(
            Input.METHOD,
            f"monte_carlo would need over {MAX_STEPS} steps here. Use another method.",
        )
    counts = first_counts([valuation], times) if len(times) <= (options.steps or math.inf) else ()
    for model in {scenario.model for scenario in valuation.scenarios}:
        choices.check_steps(options.scheme, model.drivers, options.sampling, times, counts)
    if probes_bias(valuation) and probe([valuation], times, counts) > _MAX_PROBE:
        raise Refusal(Input.STEPS, "are too few for their bias to be measured. Give more.")
    one_run = sum(counts) * step_cost(valuation)
    per_path = one_run * simulations(valuation.scenarios, valuation.weights)
    runs = 16 if probes_bias(valuation) else 4  # with its pilot and bias runs
    if one_run * LEAST_PATHS * runs > MAX_WORK:
        raise Refusal(Input.SCHEME, f'is too slow for {sum(counts)} steps. Use "ou".')
    if per_path * LEAST_PATHS * runs > MAX_WORK:
        raise Refusal(
            Input.GREEKS, f"are too many for {sum(counts)} steps. Ask for fewer at a time."
        )
    if (options.paths or 0) * per_path > GIVEN_WORK:
        raise Refusal(
            Input.PATHS,
            f"are past the work limit. With these steps and this scheme, give at most "
            f"{int(GIVEN_WORK / per_path)}.",
        )
