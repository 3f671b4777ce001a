"""A price request made ready for the driver, and answered."""

import functools
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import volkern_schema as schema
from volkern.api import cash_flows, dry_run, greeks, points, scripts, support
from volkern.api.fields import naming_refusals
from volkern.api.methods import resolve_method
from volkern.api.resolve import resolve
from volkern.api.respond import Pricing, respond
from volkern.executors import Executor, watch
from volkern.methods import intrinsic, monte_carlo
from volkern.methods.method import Method
from volkern.methods.monte_carlo import adjoint
from volkern.methods.monte_carlo.exercise import DUAL
from volkern.methods.monte_carlo.options import PathOptions
from volkern.methods.valuation import Scenario, Valuation
from volkern.parameters import VOLATILITY
from volkern.regression import regions
from volkern.risk import bumps
from volkern.risk.directions import is_on_spots_side
from volkern.solve import driver
from volkern.solve.problem import Piece, Problem

DEFAULT_TOLERANCE = 1e-4  # of the contract's scale
_NO_REPORTS: dict[str, Any] = dict.fromkeys(("boundary", "surface", "real_world", "cash_flows"))
_METHOD_SHARE, _REFERENCE_SHARE = 0.35, 0.3
"""The parts of the tolerance that a method and the reference that measures its bias may use.
The method's noise counts twice: once in its own error, and once in its gap to the reference."""


def prepare(
    request: schema.PriceRequest, volatility_shift: float = 0.0, spot_factor: float = 1.0
) -> Pricing:
    """Resolves a request and chooses its method, or raises RequestError."""
    watch.check()
    scenario, timeline, notices = resolve(request, spot_factor)
    asked = greeks.asked(request)
    moved = {key.name for derivative in asked.values() for key in derivative}
    if volatility_shift or VOLATILITY.name in moved:
        scenario, doubts = greeks.with_volatility(request, scenario)
        notices += doubts
    if volatility_shift:
        scenario = scenario._replace(model=scenario.model.moved(VOLATILITY, volatility_shift))
    names = support.candidates(request.method.type, request.contract.type, scenario)
    if request.bounds:
        points.check_choices(scenario, "bounds")
    reports: dict[str, Any] = {
        "boundary": points.points(request, "boundary", scenario, timeline),
        "surface": points.points(request, "surface", scenario, timeline),
        "real_world": points.study(request.real_world, scenario),
        "cash_flows": cash_flows.ruled_times(scenario) if request.cash_flows else None,
    }
    notices += [notice for notice in timeline.notices if notice not in notices]  # of their times
    name, problem = solved_by(names, request, scenario, list(asked.values()), reports)
    notices += scripts.doubts(scenario) if name == "monte_carlo" else []
    pricing = Pricing(request, name, asked, notices, problem, timeline.rule_dates)
    if request.dry_run is not None:
        pricing = pricing._replace(dry_run=dry_run.steps(request, timeline, scenario))
    if request.cash_flows and not reports["cash_flows"]:
        plain, none = request.model_copy(update={"tolerance": None}), dict.fromkeys(reports)
        flows = cash_flows.flows(scenario, lambda part: solved_by([name], plain, part, [], none)[1])
        pricing = pricing._replace(flows=flows)
    return pricing


def solved_by(
    names: Iterable[str],
    request: schema.PriceRequest,
    scenario: Scenario,
    derivatives: Sequence[bumps.Derivative],
    reports: Mapping[str, Any] = _NO_REPORTS,
) -> tuple[str, Problem]:
    """The method that takes a scenario, and the problem that it is given."""
    if not scenario.contract.expiry:  # nothing is left to simulate or solve
        return "intrinsic", _problem(
            request, scenario, intrinsic.METHOD, None, derivatives, reports
        )
    given = None if request.method.type == "auto" else request.method
    name, problem = _first_to_accept(names, given, request, scenario, derivatives, reports)
    if problem.method is monte_carlo.METHOD and adjoint.beat_bumps(scenario.model):
        problem = _with_adjoints(request, problem, derivatives)
    if problem.method is not DUAL:
        problem = _with_reference(request, problem, derivatives, reports)
    return name, problem


def _only_by_bounds(scenario: Scenario) -> tuple[str, ...]:
    """The reports that only the bounds' fit gives."""
    is_free = regions.suits(scenario.contract.program)
    return "real_world", "cash_flows", *(("boundary",) if is_free else ())


def by_adjoints(
    request: schema.PriceRequest, problem: Problem, derivatives: Sequence[bumps.Derivative]
) -> Problem:
    """The problem of first derivatives on the spot's side, for a price that adjoints suit."""
    scenario, options = problem.valuation.base, problem.valuation.options
    return _problem(request, scenario, adjoint.METHOD, options, derivatives, _NO_REPORTS)


def _with_adjoints(
    request: schema.PriceRequest, problem: Problem, derivatives: Sequence[bumps.Derivative]
) -> Problem:
    """A problem on paths, with adjoints for the Greeks that have them."""
    whole, listed = problem.valuation, dict(enumerate(derivatives, 1))
    swept = {i: greek for i, greek in listed.items() if is_on_spots_side(whole.base, greek)}
    if not (swept and adjoint.suits(whole)):
        return problem
    bumped = {i: greek for i, greek in listed.items() if i not in swept}
    rest = _problem(
        request, whole.base, problem.method, whole.options, [*bumped.values()], _NO_REPORTS
    )
    slopes = replace(by_adjoints(request, problem, [*swept.values()]).valuation, tolerance=math.inf)
    pieces = (
        Piece(problem.method, rest.valuation, (*bumped,)),
        Piece(adjoint.METHOD, slopes, (*swept,)),
    )
    return replace(problem, apart=pieces)


def _first_to_accept(
    names: Iterable[str],
    given: Any,
    request: schema.PriceRequest,
    scenario: Scenario,
    derivatives: Sequence[bumps.Derivative],
    reports: Mapping[str, Any],
) -> tuple[str, Problem]:
    """The first of some methods that accepts the request, with its problem. If none does, the first
    one's refusal stands."""
    refusals = []
    for name in names:
        try:
            method, options = resolve_method(name, given, scenario)
            left = {} if method is DUAL else dict.fromkeys(_only_by_bounds(scenario))
            return name, _problem(
                request, scenario, method, options, derivatives, {**reports, **left}
            )
        except schema.RequestError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _with_reference(
    request: schema.PriceRequest,
    problem: Problem,
    derivatives: Sequence[bumps.Derivative],
    reports: Mapping[str, Any],
) -> Problem:
    """Adds what measures an unchecked method's bias, and gives the reports that it cannot."""
    scenario, method = problem.valuation.base, problem.method
    measured = method.unchecked and getattr(problem.valuation.options, "measures_bias", True)
    if not method.unchecked:  # the grid gives the others itself
        reports = {name: reports.get(name) for name in _only_by_bounds(scenario)}
    if not (measured or request.bounds or any(reports.values())):
        return problem
    checker, options = DUAL, PathOptions.default(scenario.model)
    if not scenario.contract.program.has_choices:
        name = next(support.candidates("auto", request.contract.type, scenario))
        checker, options = resolve_method(name, None, scenario)
    if not measured:
        return replace(
            problem, reference=_problem(request, scenario, checker, options, [], reports)
        )
    reference = _problem(request, scenario, checker, options, derivatives, reports)
    return replace(
        problem, reference=replace(reference, share=_REFERENCE_SHARE), share=_METHOD_SHARE
    )


def _problem(
    request: schema.PriceRequest,
    scenario: Scenario,
    method: Method,
    options: Any,
    derivatives: Sequence[bumps.Derivative],
    reports: Mapping[str, Any],
) -> Problem:
    quantity, scale = request.contract.quantity, scenario.contract.scale(max(scenario.market.spots))
    tolerance = DEFAULT_TOLERANCE * scale
    if request.tolerance and quantity:
        tolerance = max(request.tolerance / abs(quantity), 1e-18 * scale)
    sizes = method.bumps(request.greek_tolerance)
    valuation = Valuation(
        *bumps.outputs(scenario, derivatives, sizes),
        restated=functools.partial(bumps.one_output, scenario, derivatives, sizes),
        scale=scale,
        tolerance=tolerance,
        greek_tolerance=request.greek_tolerance,
        explicit_tolerance=request.tolerance is not None or request.greek_tolerance < 0.01,
        options=options,
        seed=request.seed,
        **reports,
    )
    with naming_refusals():
        method.check(valuation)
    return Problem(method, valuation, quantity, apart=_apart(valuation, method, derivatives))


def _apart(
    valuation: Valuation, method: Method, derivatives: Sequence[bumps.Derivative]
) -> tuple[Piece, ...]:
    """A piece for each output, if the method solves them apart and picks their paths."""
    if not (derivatives and method.bumps_apart) or valuation.options.paths:
        return ()
    base, tolerance = valuation.base, valuation.greek_tolerance
    pieces = [replace(valuation, **bumps.outputs(base, [], method.bumps(tolerance))._asdict())]
    bare = replace(valuation, tolerance=math.inf, **_NO_REPORTS)
    for orders in derivatives:
        sizes = method.bumps_apart(base, tolerance, orders)
        restated = functools.partial(bumps.one_output, base, [orders], sizes)
        pieces.append(replace(bare, **restated(1, 1.0)._asdict(), restated=restated))
    return tuple(Piece(method, piece, (i,) if i else ()) for i, piece in enumerate(pieces))


def answers(
    pricings: Sequence[Pricing], executor: Executor
) -> list[schema.PriceResponse | schema.RequestError]:
    """Prices them together, sharing what work they can."""
    start = time.perf_counter()
    problems = [part for pricing in pricings for part in pricing.problems]
    has_scripts = any(pricing.request.contract.type == "script" for pricing in pricings)
    # A script can pay any amount, and one that overflows is refused when it is answered.
    with np.errstate(all="ignore" if has_scripts else None):
        results = iter(driver.solve(problems, executor))
    seconds = (time.perf_counter() - start) / max(len(pricings), 1)
    outcomes: list[schema.PriceResponse | schema.RequestError] = []
    for pricing in pricings:
        try:
            outcomes.append(respond(pricing, [next(results) for _ in pricing.problems], seconds))
        except schema.RequestError as error:
            outcomes.append(error)
    return outcomes
