"""Step grids, work limits, and what `monte_carlo` refuses."""

import bisect
import math
from collections.abc import Hashable, Sequence

import numpy as np

from volkern.devices.device import Floats
from volkern.messages import Input, Refusal
from volkern.methods.method import GREEK_SHARE, Bumps, Cost, work_limit
from volkern.methods.monte_carlo.estimand import bounded, is_conditioned
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.model import Marginal
from volkern.paths import choices
from volkern.paths.payoffs import conditioned
from volkern.payoff import traits

MAX_WORK = 20_000_000_000
GIVEN_WORK = 1_000_000_000_000
"""The most path-steps that the first round may take, and that paths which the user gives may."""
STEP_NANOSECONDS = 3.0
WALK_NANOSECONDS = 1.0
"""What a step of `ou` takes on one path, and a step of each Brownian walk that steers it."""
LEAST_PATHS = 2048
MAX_STEPS = 100_000
INSTRUCTIONS_A_STEP = 60  # a step of `ou` takes about as long as these do
_PAYOFF_WORK, _AVERAGED_DATE = 4, 2  # in steps
_USUAL_PATHS, _GREEK_PATHS = 2e5, 2e6  # what default tolerances tend to take, with the bias
_PATHS_POWER = 1.7  # paths go as this power of 1 / tolerance, since Sobol's points beat the square
_DATE_WORK = 3e5  # of compiling one date's code, and of its step in a control's transform
_MAX_PROBE = 64
_MOST_LEAD_IN = 6  # steps, each with half the deviation of the next
_LEVERED_LEAD_IN = 2
_SAME_TIME = 1e-4  # years, or about an hour
_RESAMPLING_WORK = 25
_CORRIDOR_DEVIATIONS = 4  # of a step. It then crosses the corridor with a chance of exp(-8)
_MOST_CORRIDOR_STEPS = 256  # past that, a share exp(-pi^2 256 / 32) of the paths stays inside


def bumps(tolerance: float) -> Bumps:
    """Bumps as large as the tolerance allows.

    For d < 1 the variance step jumps where a bump turns its branch, so small bumps are noisy, and
    pathwise derivatives would be wrong.
    """
    size = min(max(math.sqrt(tolerance), 0.03), 0.3)
    return Bumps(
        spot=min(0.5 * size, 0.08), first=min(0.4 * size, 0.08), second=0.8 * size, wide=True
    )


def step_cost(valuation: Valuation) -> float:
    """The work of one step of one path, in steps of `ou`."""
    options = valuation.options
    cost = choices.cost(options.scheme, valuation.base.model.drivers)
    return cost + (_RESAMPLING_WORK if options.sampling.resampling else 0)


def payoff_cost(valuation: Valuation) -> float:
    """The work of one payoff on one path, in steps of `ou`, besides reading its dates."""
    program = valuation.base.contract.program
    if not is_conditioned(valuation):
        return _PAYOFF_WORK
    if conditioned.suits(program):
        return _PAYOFF_WORK + conditioned.count_instructions(program) / INSTRUCTIONS_A_STEP
    return _PAYOFF_WORK + _AVERAGED_DATE * len(program.times)


def probes_bias(valuation: Valuation) -> bool:
    """Whether a coupled finer run measures the bias."""
    return bool(valuation.options.measures_bias and valuation.options.scheme.probe)


def _dates(scenario: Scenario) -> tuple[float, ...]:
    model, market, contract, _ = scenario
    dividends = (paid.time for paid in market.dividends if paid.cash or contract.continuous)
    return model.drivers.dates({*contract.times, *dividends})


def barrier_distances(scenario: Scenario) -> list[tuple[Marginal, float]]:
    """For each level that is watched at every moment, its asset's model and how far it is in log
    spot."""
    model, market, contract, _ = scenario
    return [
        (model.marginals[asset], abs(math.log(level / spot)))
        for asset, spot in enumerate(market.spots)
        for level in contract.barriers(asset)
        if level > 0
    ]


def _lead_in(valuation: Valuation, first_date: float) -> list[float]:
    """Times that cut the first step ever shorter, until its deviation is within the distance to a
    barrier. A bridge holds the variance still, so a step that starts closer to the barrier than
    that has a bias that falls more slowly than its root, and gaps would not bound it.

    A step reads a leverage function at three points. In the first they are the same on every path,
    so its bias swings with where they meet the knots, and that step is always cut."""
    model, _, contract, _ = valuation.base
    is_needed = model.drivers.leverage or (contract.continuous and not model.drivers.gaussian)
    if not is_needed or valuation.options.steps:
        return []
    distances = barrier_distances(valuation.base)
    steps = min(short_step(valuation), first_date) / 4.0 ** np.arange(_MOST_LEAD_IN)
    always = _LEVERED_LEAD_IN if model.drivers.leverage else 0
    return [
        step / 4
        for place, step in enumerate(steps.tolist())
        if place < always or any(own.deviation(step) > distance for own, distance in distances)
    ]


def _bends(scenario: Scenario, elapsed: float) -> list[float]:
    """The points of the curves, if the spot is watched at every moment, that stay well ahead as
    some years elapse. A bridge takes the forward to grow evenly, so no gap would show a bend that
    lies within a fine step."""
    _, market, contract, _ = scenario
    times = market.bends(contract.expiry) if contract.continuous else []
    return [time for time in times if time >= 2 * abs(elapsed)]


def event_times(valuation: Valuation) -> tuple[float, ...]:
    """The times that must be on the grid."""
    dates, longest = list(_dates(valuation.base)), max(abs(s.elapsed) for s in valuation.scenarios)
    for bend in () if valuation.options.steps else _bends(valuation.base, longest):
        if min(abs(bend - time) for time in (0, *dates)) > _SAME_TIME:
            bisect.insort(dates, bend)
    return (*reversed(_lead_in(valuation, dates[0])), *dates) if dates else ()


def later_times(times: tuple[float, ...], base: Scenario, elapsed: float) -> tuple[float, ...]:
    """The same times once some years have elapsed. Those before the first date follow today."""
    first = min((*_dates(base), *_bends(base, elapsed)), default=0.0) if elapsed else 0.0
    return tuple(time - elapsed if time >= first else time for time in times)


def sharing(valuation: Valuation) -> Hashable:
    """Trades share a plan whatever their dates, and within it only the paths that suit both."""
    return valuation.base.model, valuation.options, valuation.seed


def _corridor_step(scenario: Scenario) -> float:
    """A step that hardly ever comes near both of two barriers. Its bridge takes touching one to be
    independent of touching the other, and gaps between longer steps do not bound that bias."""
    model, _, contract, _ = scenario
    levels = [level for level in traits.barriers(contract.program) if level > 0]
    deviation = model.marginals[0].deviation(contract.expiry) if len(levels) > 1 else 0.0
    if not deviation:
        return math.inf
    steps = (_CORRIDOR_DEVIATIONS * deviation / math.log(max(levels) / min(levels))) ** 2
    return contract.expiry / min(max(steps, 1), _MOST_CORRIDOR_STEPS)


def short_step(valuation: Valuation) -> float:
    model, _, contract, _ = valuation.base
    factors = {
        factor for scenario in valuation.scenarios for factor in scenario.model.drivers.factors
    }
    step = choices.short_step(
        valuation.options.scheme, model, contract.expiry, continuous=contract.continuous
    )
    step = min(step, _corridor_step(valuation.base))
    while not all(valuation.options.scheme.martingale_exists(factor, step) for factor in factors):
        step /= 2
    return step


def _periods(times: tuple[float, ...]) -> Floats:
    return np.diff(times, prepend=0.0)


def _short_counts(valuation: Valuation, times: tuple[float, ...]) -> Floats:
    """The steps before each time from which the bias falls at its proper rate."""
    model, _, contract, _ = valuation.base
    least = np.maximum(choices.least_counts(model, times), contract.least_steps(times))
    return np.asarray(np.maximum(_periods(times) / short_step(valuation), least))


def first_counts(valuation: Valuation, times: tuple[float, ...]) -> tuple[int, ...]:
    """The steps before each time."""
    if total := valuation.options.steps:
        return choices.shared_out(total, times)
    counts = np.maximum(np.ceil(_short_counts(valuation, times) - 1e-9), 1)
    return tuple(counts.astype(int).tolist())


def probe(valuation: Valuation, times: tuple[float, ...], counts: tuple[int, ...]) -> int:
    """How many times finer the run must be that measures the bias of this grid."""
    needed = float((_short_counts(valuation, times) / counts).max())
    return max(valuation.options.scheme.probe, math.ceil(2 * needed - 1e-8))


def simulations(scenarios: Sequence[Scenario], weights: Floats) -> int:
    """How many tiles a path takes for these sums over scenarios."""
    used = np.flatnonzero(np.atleast_2d(weights).any(axis=0)).tolist()
    return len({(scenarios[place].model, scenarios[place].elapsed) for place in used})


def step_work(valuation: Valuation, simulated: int, sampler: str) -> float:
    """The nanoseconds that a step of one path takes in so many simulations on the same draws."""
    options, drivers = valuation.options, valuation.base.model.drivers
    walked = sampler != "philox" or drivers.mixing
    walks = len(drivers.factors) * options.scheme.walks if walked else 0
    return STEP_NANOSECONDS * simulated * step_cost(valuation) + WALK_NANOSECONDS * walks


def jump_work(valuation: Valuation, simulated: int) -> float:
    """The nanoseconds that the jumps of one path take in so many simulations."""
    model, _, contract, _ = valuation.base
    return STEP_NANOSECONDS * simulated * choices.jump_cost(model.drivers, contract.expiry)


def _least_runs(valuation: Valuation) -> int:
    """The work of the smallest first round with its pilot and bias runs, in runs of LEAST_PATHS."""
    return 16 if probes_bias(valuation) else 4


def _usual_paths(valuation: Valuation, output: int) -> float:
    """The paths that an output's tolerance tends to take. Weights can add any amount of noise."""
    if valuation.options.scheme.weighted:
        return math.inf
    if output:
        usual, demand = _GREEK_PATHS, 0.01 / valuation.greek_tolerance
    else:
        usual, demand = _USUAL_PATHS, 1e-4 * valuation.scale / valuation.tolerance
    return float(usual * min(max(demand, 1), 1e4) ** _PATHS_POWER)


def _cost(valuation: Valuation) -> tuple[float, float, int]:
    """The work of the paths that are wanted, what even the fewest add to it, and the steps."""
    options, times = valuation.options, event_times(valuation)
    counts, drivers = first_counts(valuation, times), valuation.base.model.drivers
    steps, least = sum(counts), LEAST_PATHS * _least_runs(valuation)
    payoff = STEP_NANOSECONDS * (payoff_cost(valuation) + len(times))
    work = overhead = 0.0
    for output, weights in enumerate(valuation.weights):
        simulated = simulations(valuation.scenarios, weights)
        per_path = steps * step_work(valuation, simulated, options.sampling.sampler)
        per_path += payoff * np.count_nonzero(weights) + jump_work(valuation, simulated)
        limit = work_limit(valuation) * (GREEK_SHARE if output else 1)
        if options.paths:
            refining = _USUAL_PATHS * options.measures_bias
        else:
            refining = _usual_paths(valuation, output)
        refined = min(refining * per_path, limit)
        work += (options.paths or 0) * per_path + refined
        overhead += max(least * per_path - refined, 0)
    setup = choices.setup_work(options.scheme, drivers, times, counts) + _DATE_WORK * len(times)
    return work, overhead + setup * simulations(valuation.scenarios, valuation.weights), steps


def parallel_work(valuation: Valuation) -> float:
    """The work that a GPU spreads out. Tables are made on the host, and a pilot is small."""
    return _cost(valuation)[0]


def cost(valuation: Valuation) -> Cost:
    on_paths, overhead, steps = _cost(valuation)
    return Cost(on_paths + overhead, 3e7 + 2e4 * steps)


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
    options, times = valuation.options, event_times(valuation)
    bounded(valuation)
    check_scheme(valuation)
    if not options.steps and valuation.base.contract.expiry / short_step(valuation) > MAX_STEPS:
        raise Refusal(
            Input.METHOD,
            f"monte_carlo would need over {MAX_STEPS} steps here. Use another method.",
        )
    steep = 0 if options.steps else choices.least_counts(valuation.base.model, times).sum()
    if (
        steep > MAX_STEPS
        or steep * step_cost(valuation) * LEAST_PATHS * _least_runs(valuation) > MAX_WORK
    ):
        raise Refusal(
            Input.MODEL,
            f"has slices so steep that monte_carlo would need {steep:.0f} steps. Smooth them, or "
            "use finite_difference if the contract has a grid.",
        )
    counts = first_counts(valuation, times) if len(times) <= (options.steps or math.inf) else ()
    for model in {scenario.model for scenario in valuation.scenarios}:
        choices.check_steps(options.scheme, model.drivers, options.sampling, times, counts)
    if probes_bias(valuation) and probe(valuation, times, counts) > _MAX_PROBE:
        raise Refusal(Input.STEPS, "are too few for their bias to be measured. Give more.")
    one_run = sum(counts) * step_cost(valuation)
    per_path = one_run * simulations(valuation.scenarios, valuation.weights)
    runs = _least_runs(valuation)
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
