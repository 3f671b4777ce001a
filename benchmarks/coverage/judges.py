"""Where truths come from. No judge is the method that gave the answer."""

import functools
from collections.abc import Callable, Iterator

import volkern
from benchmarks import quadrature
from benchmarks.coverage import formulas, reductions, solver
from benchmarks.coverage.terms import ENGINE, Figure, Figures, Json, figures, is_flat, priced

Judge = tuple[str, Callable[[], Figures]]

_FINER = 8  # times more accurate than the answer is what a method is asked to be
_FINEST_PRICE, _FINEST_GREEK = 5e-5, 3e-4  # less than this would only spend the work limit
_TRUTH_WORK = 700_000_000
# QuantLib's Americans stray this far from the payoff where it is exact, whatever their gaps show.
_LEAST_AMERICAN, _LEAST_EDGE = 2e-8, 1e-6
_GRIDS = "finite_difference", "conditional_pde"


def judges(request: Json, method: str, answer: Figures, effort: int) -> Iterator[Judge]:
    """The judges of an answer by that method, the best first. `effort` multiplies their work."""
    model, contract = request["model"], request["contract"]
    if method == "fourier" and not isinstance(request["market"]["rate"], list):
        yield "quadrature", lambda: formulas.differenced(request, quadrature.european, None, 1e-15)
        return
    if simpler := reductions.simpler(request):
        names = (
            reductions.ONE_ASSET_NAMES
            if "assets" in model and "assets" not in simpler["model"]
            else {}
        )
        for name, judge in judges(simpler, method, _renamed(answer, names), effort):
            back = {new: old for old, new in names.items()}
            yield (
                f"{name.removesuffix(', reduced')}, reduced",
                lambda judge=judge, back=back: _renamed(judge(), back),
            )
        return
    if "assets" in model:
        yield _of_rainbow(request)
        return
    by = functools.partial(_by_engine, request, answer, effort)
    if method != "fourier":
        yield "fourier", lambda: by("fourier")
    if method != "integral_equation":
        yield "integral_equation", lambda: by("integral_equation")
    if model["type"] == "black_scholes" and is_flat(request["market"]):
        yield "QuantLib", lambda: _by_quantlib(request, method, answer)
    if method == "integral_equation":  # no grid comes near it
        return
    if method != _GRIDS[0]:
        yield _GRIDS[0], lambda: by(_GRIDS[0])
    apart = [("separate solver", lambda: _by_solver(request, answer, effort))]
    transfer = [(_GRIDS[1], lambda: by(_GRIDS[1]))] if method != _GRIDS[1] else []
    if "anchor" in model:  # paths are too rough to acquit a grid, and can only convict it
        transfer = [("monte_carlo", lambda: by("monte_carlo"))] if method == _GRIDS[0] else []
        yield from apart + transfer
        return
    is_slow = contract.get("monitoring") == "continuous"  # for the conditional PDE
    yield from apart + transfer if is_slow else transfer + apart


def _by_solver(request: Json, answer: Figures, effort: int) -> Figures:
    """At twice the size, its errors are about a quarter and it takes seconds. So it goes there only
    on appeal, or where nothing else can judge the price and that would do."""
    if not solver.applies(request):
        return {}
    if effort > 1:
        return _with_european_miss(request, solver.solve(request, 8))
    truths = solver.solve(request, 4)
    is_close = 0.5 < truths["price"].error / (answer["price"].error + 1e-300) < 2.5
    is_alone = "jump_mean" in request["model"] or "anchor" in request["model"]
    return solver.solve(request, 8) if is_close and is_alone else truths


def _with_european_miss(request: Json, truths: Figures) -> Figures:
    """Far out of the money, the solver's sizes can agree on a wrong price. So an option with early
    exercise takes on what it misses of the same option without."""
    is_option = request["contract"]["type"] != "barrier" and "exercise" in request["contract"]
    if not is_option or "anchor" in request["model"]:
        return truths
    european = {part: request[part] for part in ("model", "market")}
    european["contract"] = {k: v for k, v in request["contract"].items() if k != "exercise"}
    miss = abs(solver.solve(european, 8)["price"].value - ENGINE.price(european).price.value)
    return truths | {"price": truths["price"]._replace(error=truths["price"].error + miss)}


def _renamed(named: Figures, names: dict[str, str]) -> Figures:
    return {names.get(name, name): figure for name, figure in named.items()}


def _by_engine(request: Json, answer: Figures, effort: int, method: str) -> Figures:
    """Another of the engine's methods at tighter tolerances, if it takes the request."""
    scale = 0.01 if request["contract"]["type"] in ("digital", "cliquet", "variance_swap") else 1
    finer = _FINER * effort**0.5
    shares = [
        answer[n].error / abs(answer[n].value or 1)
        for n in request.get("greeks", ())
        if n in answer
    ]
    tighter = request | {
        "method": {"type": method},
        "tolerance": max(answer["price"].error, _FINER * _FINEST_PRICE * scale) / finer,
        "greek_tolerance": min(max(min(shares, default=1), _FINER * _FINEST_GREEK) / finer, 0.01),
    }
    try:
        return figures(priced(tighter, _TRUTH_WORK * effort))
    except volkern.RequestError:
        return {}


def _by_quantlib(request: Json, method: str, answer: Figures) -> Figures:
    contract = request["contract"]
    if method == "integral_equation":
        fine, rough = (functools.partial(formulas.american, nodes=nodes) for nodes in (22, 16))
        edges = (
            formulas.american_boundary(request, answer, fine, rough)
            if "boundary" in request
            else {}
        )
        truths = formulas.differenced(request, formulas.on_one_side(fine, request), rough, 1e-11)
        value, error = truths["price"]
        edges = {name: Figure(edge, max(gap, _LEAST_EDGE)) for name, (edge, gap) in edges.items()}
        return truths | edges | {"price": Figure(value, max(error, _LEAST_AMERICAN))}
    if contract["type"] == "asian":
        fine, rough = (functools.partial(formulas.asian, nodes=nodes) for nodes in (25, 15))
        return formulas.differenced(request, fine, rough, 1e-12)
    if contract.get("monitoring") == "continuous":
        return formulas.differenced(request, formulas.WATCHED[contract["type"]], None, 1e-12)
    return {}


def _of_rainbow(request: Json) -> Judge:
    if request["contract"]["type"] == "script":
        return "series", lambda: formulas.differenced(request, formulas.no_touch, None, 1e-12)
    if not request["model"]["assets"][0]["sigma"]:
        # Its bivariate normal is good to about 1e-14, times the spot.
        return "QuantLib", lambda: formulas.differenced(request, formulas.rainbow, None, 1e-12)
    fine, rough = (functools.partial(reductions.independent_rainbow, cells=n) for n in (1000, 500))
    return "fourier, reduced", lambda: formulas.differenced(request, fine, rough, 1e-11)
