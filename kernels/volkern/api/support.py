"""What prices what. It follows from a program's traits and a model's abilities, here and nowhere
else, and drives `auto`, the refusals, the capabilities and the docs."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import volkern_schema as schema
from volkern.api.models import KINDS, specimen
from volkern.api.resolve import resolve
from volkern.methods import integral_equation
from volkern.methods.conditional_pde.regression.plan import suits as suits_regression
from volkern.methods.finite_difference import sizes as differences
from volkern.methods.valuation import Scenario
from volkern.models.model import as_affine
from volkern.payoff import traits
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.layers import has_grid
from volkern.regression.chain import follows
from volkern_schema.problems import refusal
from volkern_schema.responses import Support

_SOON = 1 / 16  # of the term
_NO_EXTREMES = (
    "have a choice, and read highest or lowest. No method takes both for a commodity. Watch the "
    "spot in an event with daily dates."
)


def offered(scenario: Scenario) -> Iterator[str]:
    """The methods that can price a scenario, in the order that `auto` prefers them."""
    model, market, contract, _ = scenario
    if market.pays_cash and not contract.finite_at_zero:
        return
    if model.drivers.leverage:
        yield from _under_leverage(scenario)
        return
    if integral_equation.applies(scenario):
        yield "integral_equation"
    if as_affine(model):
        if contract.has_formula(market):
            yield "fourier"
        if has_grid(contract.program, cash_dividends=market.pays_cash):
            yield from _grids(scenario)
    if _has_paths(scenario):
        yield "monte_carlo"
    if not as_affine(model) and not market.pays_cash and suits_regression(contract.program):
        yield "conditional_pde"


def _under_leverage(scenario: Scenario) -> Iterator[str]:
    """A leverage function leaves no transform, and no value in proportion to a running extreme."""
    model, market, contract, _ = scenario
    has_layers = not model.drivers.mixing and has_grid(
        contract.program, cash_dividends=market.pays_cash
    )
    if has_layers and not contract.program.numeraire and differences.suits(scenario):
        yield "finite_difference"
    if _has_paths(scenario):
        yield "monte_carlo"


def _has_paths(scenario: Scenario) -> bool:
    program = scenario.contract.program
    return not program.has_choices or follows(program, scenario.model.drivers)


def _grids(scenario: Scenario) -> tuple[str, ...]:
    """The grids that can price a scenario, the one that reaches a tolerance sooner first."""
    program, has_differences = scenario.contract.program, differences.suits(scenario)
    if program.continuous and program.has_choices and traits.jumps(program):
        # The conditional PDE extrapolates in its dates, at orders that hold for a level or for a
        # right at every moment, but not where the two meet.
        return ("finite_difference",) if has_differences else ()
    if not has_differences:
        return ("conditional_pde",)
    both = "finite_difference", "conditional_pde"
    is_quicker = differences.beats_transfer(scenario) and not _jumps_soon(scenario)
    return both if is_quicker else both[::-1]


def _jumps_soon(scenario: Scenario) -> bool:
    """Whether a level that only dates watch may be read before its jump has spread over the cells
    of finite differences, which are sized for the whole term."""
    program = scenario.contract.program
    first = min((time for time in program.times if time), default=program.expiry)
    return traits.jumps(program) and not program.continuous and first < _SOON * program.expiry


def candidates(asked: str, kind: str, scenario: Scenario) -> Iterator[str]:
    """The names of the methods to try in turn, for a contract of that kind: the one that is asked
    for, or under `auto` all that are offered."""
    chosen = (name for name in offered(scenario) if asked in ("auto", name))
    if first := next(chosen, None):
        return itertools.chain([first], chosen)
    names, is_levered = list(offered(scenario)), scenario.model.drivers.leverage
    if is_levered and names:
        raise refusal(
            "method.type",
            f"{asked} cannot price this {kind} under local_vol or slv. Use {' or '.join(names)}.",
        )
    if not names and scenario.contract.program.free_choices:
        raise refusal("contract.events", _NO_EXTREMES)
    if not names and scenario.contract.program.has_choices:
        raise refusal(
            "contract.exercise",
            f'should be "european": under this model, no method exercises this {kind} early.',
        )
    if not names:
        raise refusal(
            "market.dividends",
            f"in cash can take the spot to 0, which leaves a {kind} with no finite value. "
            "Give them as fractions.",
        )
    needs = {"integral_equation": integral_equation.NEEDS}
    if "conditional_pde" in names:  # the contract is not the obstacle
        needs["finite_difference"] = "a Black-Scholes or Heston model"
    if asked in needs:
        raise refusal("method.type", f"{asked} needs {needs[asked]}. Use {' or '.join(names)}.")
    case = _case(kind, scenario)
    what = f"a {kind} contract" if case == "any" else f"a {kind} contract ({case})"
    if asked in offered(scenario._replace(market=scenario.market.without_dividends())):
        what += " with cash dividends"
    raise refusal("method.type", f"{asked} cannot price {what}. Use {' or '.join(names)}.")


# The rest describes those rules to users, by trying them on a specimen of each case.

_CASES: dict[str, Callable[[Any], str]] = {
    "vanilla": lambda option: "european",
    "rainbow": lambda option: "european",
    "asian": lambda option: (
        "all fixed" if option.all_fixed else "geometric" if option.geometric else "arithmetic"
    ),
    "barrier": lambda barrier: "hit" if barrier.hit else "not hit",
    "double_barrier": lambda barrier: "hit" if barrier.hit else "not hit",
    "script": lambda script: "with a grid" if has_grid(script.program) else "with no grid",
    "cliquet": lambda cliquet: "global limits" if cliquet.has_global_limits else "local limits",
}
_CALL = {"right": "call", "strike": 100}
_ASIAN = _CALL | {"type": "asian", "fixings": 2}
_BARRIER = _CALL | {"type": "barrier", "kind": "down_in", "level": 50, "monitoring": 2}
_DOUBLE = _CALL | {
    "type": "double_barrier",
    "kind": "in",
    "lower": 50,
    "upper": 200,
    "monitoring": 2,
}
_LEVELS = {"autocall_level": 100, "coupon_level": 80, "knock_in_level": 60, "strike": 100}
_AMERICAN = _CALL | {"type": "vanilla", "exercise": "american"}
_SPECIMENS: tuple[dict[str, Any], ...] = (
    _CALL | {"type": "vanilla"},
    _CALL | {"type": "vanilla", "exercise": 2},
    _CALL | {"type": "digital"},
    _ASIAN | {"exercise": 2},
    _ASIAN,
    _ASIAN | {"average": "geometric"},
    _ASIAN | {"fixings": [], "past_fixings": [100]},
    _BARRIER,
    _BARRIER | {"already_hit": True},
    _BARRIER | {"exercise": 2},
    _DOUBLE,
    _DOUBLE | {"already_hit": True},
    _DOUBLE | {"exercise": 2},
    {"type": "forward_start", "right": "call", "reset": 0.5, "moneyness": 1},
    {"type": "lookback", "right": "call", "monitoring": 2},
    {"type": "variance_swap", "strike": 0.04, "fixings": 2},
    {"type": "cliquet", "resets": 2},
    {"type": "cliquet", "resets": 2, "global_cap": 0.1},
    _LEVELS | {"type": "autocallable", "observations": 2, "coupon": 0.01, "knock_in_monitoring": 2},
    _CALL | {"type": "rainbow", "on": "max"},
    _CALL | {"type": "rainbow", "on": "max", "exercise": 2},
    {"type": "script", "events": [{"at": 2, "do": "pay(spot[0] > 100)"}]},
    {"type": "script", "events": [{"at": 2, "do": "pay(spot[0] ** 2)"}]},
    {"type": "script", "events": [{"at": 2, "do": "holder_may_stop(100 - spot[0])"}]},
    {"type": "script", "events": [{"at": 2, "do": "issuer_may_stop(100 - spot[0])"}]},
    {"type": "script", "events": [{"at": 2, "do": "issuer_may_stop(100 - spot[0] ** 2)"}]},
)


def _case(kind: str, scenario: Scenario) -> str:
    if scenario.contract.program.free_choices:
        return "other choices" + ("" if has_grid(scenario.contract.program) else ", with no grid")
    if scenario.contract.program.has_choices:
        return "early exercise"
    if kind not in _CASES or isinstance(scenario.contract, Settled):
        return "any"
    return _CASES[kind](scenario.contract)


def _tried(model: Any, contract: dict[str, Any], dividends: list[Any]) -> Scenario | None:
    """A specimen's scenario, or None where its parts do not go together."""
    several = hasattr(model, "assets")
    paid = [dividend | ({"asset": 0} if several else {}) for dividend in dividends]
    market = {"spot": [100, 100] if several else 100, "dividends": paid}
    request = {"model": model, "market": market, "contract": contract | {"expiry": 1}}
    try:
        return resolve(schema.PriceRequest.model_validate(request))[0]
    except schema.RequestError:
        return None


def _rows(
    model: Any, specimens: Any = _SPECIMENS
) -> Iterator[tuple[str, str, tuple[str, ...], tuple[str, ...]]]:
    for contract in specimens:
        if plain := _tried(model, contract, []):
            paying = _tried(model, contract, [{"time": 0.5, "cash": 1}])
            methods = tuple(offered(plain)), tuple(offered(paying) if paying else ())
            if methods[0]:
                yield contract["type"], _case(contract["type"], plain), *methods


@functools.cache
def support() -> list[Support]:
    """A row for each case. Models that have all their rows in common share them."""
    alike: dict[tuple[Any, ...], list[str]] = {}
    for model in map(specimen, KINDS):
        alike.setdefault(tuple(_rows(model)), []).append(model.type)
    [(contract, _, *methods)] = _rows(specimen(schema.BlackScholes), [_AMERICAN])
    alike[((contract, "American call or put, flat curves", *methods),)] = ["black_scholes"]
    return [
        Support(
            models=models,
            contract=contract,
            case=case,
            methods=list(plain),
            methods_with_cash_dividends=list(with_cash),
        )
        for rows, models in alike.items()
        for contract, case, plain, with_cash in rows
    ]
