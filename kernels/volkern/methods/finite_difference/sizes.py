"""How fine the grids are, what they cost, and what `finite_difference` refuses."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Self

from volkern.grids.room import padded
from volkern.grids.walls import between_dates
from volkern.messages import Input, Refusal
from volkern.methods.finite_difference import periods, spots, variances
from volkern.methods.finite_difference.axes import MULTIPLES
from volkern.methods.method import PATIENT_WORK, Cost, work_limit
from volkern.methods.stacks import SOLVE_SHARE, greek_demand, solve_count
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.model import as_affine
from volkern.payoff import numeraire, traits
from volkern.payoff.layers import layer_count

ORDER = 3.0
"""The order at which an extrapolated value's error usually falls with the fineness."""
_STIRRED_ORDER = 2.0  # that of a Greek across solves, whose exercise stirs up stiff modes
MOST_EXTRA_STEPS = 2.5
"""Long steps barely damp those modes, and a tiny bump picks them up. Past this many times the usual
steps, they are no longer what limits a Greek."""

_ROWS, _STEPS = 10, 11  # base cells, at a fineness of 1
_LEAST_ROWS = 5
_FOCUS_STEPS = 0.4  # the power of the focus with which steps grow. With fewer, its cells would ring
_USUAL_STRETCH = 13  # the length of an axis, in the coordinate in which its nodes are even
# The error of an American at a fineness of 1, as a share of its scale, at a deviation of 0.2.
_USUAL_ERROR, _USUAL_DIMENSION = 5e-5, 0.4
_LEAST_FINENESS, _MOST_FIRST_FINENESS = 0.6, 2.5
# One row costs little, so both axes are finer. Its boundary is followed between points, which takes
# steps in which it crosses less than a cell.
_LONE_ROW_SPOTS, _LONE_ROW_TIMES = 2.0, 4.0

_NODE_STEP = 4.0  # the work of one step at one node
_DATE_STEPS = 2  # a date's events take about as long as this many steps
_ALL_LEVELS = sum((count / MULTIPLES[-1]) ** 3 for count in MULTIPLES)  # over the finest's work
_USUAL_POINTS = 120  # of the finest level, at a fineness of 1
_ORDINARY_SOLVE = 2e7  # its work, as a GPU's crossover for grids counts it
_PLANNING = 2e6  # the work of laying a valuation out
_MOST_NODES = 2**21  # of the finest level, in all layers
_LEAST_DEVIATION = 1e-8
_MOST_DEVIATION = 5  # past that, the spot is likely to reach the farthest end of a grid
_MOST_DRIFT = 10  # deviations
_LEAST_OWN_NOISE = 0.1  # of its variance
_MOST_RHO = 0.99
_STICKY_DIMENSION = 0.2  # below it, half of the variance's lasting law is under 1% of its mean
_MOST_CARRY = 0.5  # in widths of the density's peak
_DATES_FOR_MATRICES = 16  # a set of transfer matrices takes as long as steps over this many dates


class Sizes(NamedTuple):
    """The fineness of each axis."""

    spots: float
    variances: float
    times: float
    focus: float = 1.0
    """By how much all three are finer still, close to today's state."""

    def grown(self, fineness: float, steps: float, focus: float) -> Self:
        """All three grow by `fineness`, and time by `steps` besides."""
        spots, variances, times = (fineness * size for size in self[:3])
        return type(self)(spots, variances, steps * times, focus * self.focus)

    @property
    def spreading(self) -> float:
        """The factor by which the focus multiplies the nodes of an axis. It adds twice its
        logarithm to the length of the stretch."""
        return 1 + 2 * math.log(self.focus) / _USUAL_STRETCH

    @property
    def rows(self) -> int:
        return max(round(_ROWS * self.variances * self.spreading), _LEAST_ROWS)

    @property
    def steps(self) -> float:
        return float(_STEPS * self.times * self.focus**_FOCUS_STEPS)


def suits(scenario: Scenario) -> bool:
    """Whether the method can price a scenario whose program has a grid."""
    model = scenario.underlying if scenario.model.drivers.leverage else as_affine(scenario.model)
    if not model or len(model.factors) > 1 or model.jumps.intensity:
        return False
    listed = between_dates(numeraire.without_extreme(scenario.contract.program, 1.0))
    levels = {wall.level for between in listed or () for wall in between.walls.values()}
    return listed is not None and len(levels) <= spots.MOST_WALLS


def _drifts_unsmoothed(scenario: Scenario) -> bool:
    """Whether the carry takes a date's kink across a still grid before anything smooths it. Paths
    whose variance stays near zero give the density a peak, (v0 + kappa theta T) / sigma wide."""
    factor, (_, market, contract, _) = scenario.underlying.factor, scenario
    inflow = factor.v0 + factor.kappa * factor.theta * contract.expiry
    is_fast = abs(market.asset.carry(contract.expiry)) * factor.sigma > _MOST_CARRY * inflow
    return is_fast and not periods.is_eventful(contract, market)


def reads_sharp_edge(scenario: Scenario) -> bool:
    """Whether a date reads the value at an edge that a later one left, and that the grid does not
    resolve. A running extreme starts at its own kink. A level is met again by paths whose variance
    is stuck. Or the variance reaches zero, and not every level can keep its place in its cell."""
    program = scenario.contract.program
    if program.continuous or scenario.underlying.factor.known:
        return False
    jumps_again = traits.jumps(program) and len(scenario.contract.times) > 1
    dimension = scenario.underlying.dimension
    is_loose = dimension < 2 and len(traits.levels(program)) > spots.MOST_WALLS
    return bool(program.numeraire) or (jumps_again and (dimension < _STICKY_DIMENSION or is_loose))


def keeps_kinks(scenario: Scenario) -> bool:
    """Whether a kink that matters is left unsmoothed. So it is where the spot has next to no noise
    beside that of its variance. So it is too in rows whose variance is near zero, where dates read
    a sharp edge, or the carry is fast."""
    factor = scenario.underlying.factor
    has_no_noise = 1 - factor.rho**2 < _LEAST_OWN_NOISE
    is_kept = has_no_noise or reads_sharp_edge(scenario) or _drifts_unsmoothed(scenario)
    return not factor.known and is_kept


def beats_transfer(scenario: Scenario) -> bool:
    """Whether it reaches a tolerance sooner than the conditional PDE, as the benchmarks measure.

    That method crosses a whole period in one exact step. So it wins where nothing happens between
    dates, and many dates repay the matrices that each length of period needs, unless each leaves
    only a kink that is soon smoothed. Under Black-Scholes the matrices cost next to nothing."""
    _, market, contract, _ = scenario
    if periods.is_eventful(contract, market):
        return True
    times = sorted({0.0, *contract.times, *(dividend.time for dividend in market.dividends)})
    lengths = {round(end - start, 9) for start, end in itertools.pairwise(times)}
    is_smoothed = bool(scenario.underlying.factor.sigma) and not keeps_kinks(scenario)
    is_sparse = len(times) <= _DATES_FOR_MATRICES * len(lengths)
    is_sticky = scenario.underlying.dimension < _STICKY_DIMENSION
    return is_smoothed and (is_sparse or not (is_sticky or traits.jumps(contract.program)))


def _fineness(valuation: Valuation) -> float:
    """The fineness that usually meets a valuation's tolerances."""
    base = valuation.base
    deviation = min(base.diffusion.deviation(base.contract.expiry), 1.0)
    # Errors grow as the variance crowds toward zero, and where something happens between dates.
    hardness = min(max(_USUAL_DIMENSION / max(base.underlying.dimension, 1e-9), 0.25), 1.0)
    hardness *= 1.0 if periods.is_eventful(base.contract, base.market) else 0.3
    demand = hardness * _USUAL_ERROR * deviation / 0.2 * valuation.scale / valuation.tolerance
    if len(valuation.weights) > 1:
        demand = max(demand, hardness * 0.01 / valuation.greek_tolerance)
    if valuation.boundary or valuation.surface:  # they are read far from where the points are dense
        demand = max(demand, 2.0)
    return float(max(demand ** (1 / ORDER), _LEAST_FINENESS))


def _sizes(valuation: Valuation, fineness: float) -> Sizes:
    if variances.has_rows(valuation):
        return Sizes(fineness, fineness, fineness)
    return Sizes(_LONE_ROW_SPOTS * fineness, fineness, _LONE_ROW_TIMES * fineness)


def first_sizes(valuations: Sequence[Valuation]) -> Sizes:
    return _sizes(valuations[0], min(max(map(_fineness, valuations)), _MOST_FIRST_FINENESS))


def stack_work(points: float, rows: int, layers: int, steps: float, dates: int) -> float:
    """The work of one stack at all its levels, from the counts of the finest."""
    return _ALL_LEVELS * _NODE_STEP * points * padded(rows) * layers * (steps + _DATE_STEPS * dates)


def fits(points: float, rows: float, layers: int) -> bool:
    return points * max(rows, padded(1)) * layers <= _MOST_NODES


def _work(valuation: Valuation, fineness: float) -> float:
    sizes, finest = _sizes(valuation, fineness), MULTIPLES[-1]
    dates, rough = len(periods.dates(valuation)), len(periods.rough_dates(valuation))
    steps = finest * max(
        sizes.steps * rough ** (1 - periods.SHORTENING), periods.LEAST_STEPS * rough, dates
    )
    rows = sizes.rows * finest if variances.has_rows(valuation) else 1
    layers = layer_count(valuation.base.contract.program)
    work = stack_work(_USUAL_POINTS * sizes.spots, rows, layers, steps, dates)
    return solve_count(valuation) * work


def cost(valuation: Valuation) -> Cost:
    """The cost of a first round, and of one more that is a third finer than is usually enough."""
    usual = _fineness(valuation)
    is_stirred = valuation.base.contract.program.has_choices and solve_count(valuation) > 1
    fineness = max(
        usual, greek_demand(valuation) ** (1 / (_STIRRED_ORDER if is_stirred else ORDER))
    )
    first = _work(valuation, min(usual, _MOST_FIRST_FINENESS))
    second = _work(valuation, 4 / 3 * fineness) * (MOST_EXTRA_STEPS if is_stirred else 1)
    work = _PLANNING + first + min(second, budget(valuation))
    return Cost(work, 1e7 + min(2e6 * fineness**2, 100.0 * _MOST_NODES))


def budget(valuation: Valuation) -> float:
    """Each solve has a share of the work limit, so that more Greeks leave each as fine."""
    return work_limit(valuation) * SOLVE_SHARE * solve_count(valuation)


def parallel_work(valuation: Valuation) -> float:
    """An induction takes one team however fine it is, so only their number counts."""
    return _ORDINARY_SOLVE * solve_count(valuation)


def sharing(valuation: Valuation) -> Hashable:
    dates = periods.dates(valuation), periods.rough_dates(valuation)
    reports = valuation.boundary, valuation.surface
    return (
        valuation.base.underlying,
        first_sizes([valuation]).rows,
        variances.has_rows(valuation),
        dates,
        reports,
    )


def check(valuation: Valuation) -> None:
    model, market, contract, _ = valuation.base
    advice = "Use monte_carlo." if model.drivers.leverage else "Use conditional_pde."
    drift = max(abs(market.asset.carry(time)) for time in periods.dates(valuation))
    if valuation.base.diffusion.deviation(contract.expiry) < max(
        drift / _MOST_DRIFT, _LEAST_DEVIATION
    ):
        raise Refusal(
            Input.MODEL,
            "has too little variance beside the drift for finite_difference, whose grid stands "
            f"still. {advice}",
        )
    if valuation.base.diffusion.deviation(contract.expiry) > _MOST_DEVIATION:
        raise Refusal(
            Input.MODEL,
            "has more variance by this expiry than the grid of finite_difference can hold. "
            "Check its units, or use another method.",
        )
    factor = valuation.base.underlying.factor
    if not factor.known and abs(factor.rho) > _MOST_RHO:
        raise Refusal(
            Input.MODEL,
            f"has a rho past {_MOST_RHO} in size. The spot then diffuses along a line that cuts "
            f"across the grid, and finite_difference cannot measure its error. {advice}",
        )
    if _work(valuation, min(_fineness(valuation), _MOST_FIRST_FINENESS)) > 4 * PATIENT_WORK:
        raise Refusal(
            Input.CONTRACT,
            "has too many dates for the work limit of finite_difference. Ask for fewer Greeks at a "
            "time, or use another method.",
        )
