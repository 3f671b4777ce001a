"""What prices what. It follows from a program's traits and a model's abilities, here and nowhere
else, and drives `auto`, the refusals, the capabilities and the docs."""

import itertools
from collections.abc import Iterator

from volkern.api.contract_kinds import CONTRACTS
from volkern.methods import integral_equation
from volkern.methods.conditional_pde.regression.sizes import suits as suits_regression
from volkern.methods.finite_difference import sizes as differences
from volkern.methods.valuation import Scenario
from volkern.models.model import as_affine
from volkern.payoff import traits
from volkern.payoff.contracts.settled import Settled
from volkern.payoff.layers import has_grid
from volkern.regression.chain import follows
from volkern_schema.problems import refusal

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
    case = case_of(kind, scenario)
    what = f"a {kind} contract" if case == "any" else f"a {kind} contract ({case})"
    if asked in offered(scenario._replace(market=scenario.market.without_dividends())):
        what += " with cash dividends"
    raise refusal("method.type", f"{asked} cannot price {what}. Use {' or '.join(names)}.")


def case_of(kind: str, scenario: Scenario) -> str:
    """What tells a contract's row of the support table from the others of its kind."""
    contract, program = scenario.contract, scenario.contract.program
    if program.free_choices:
        return "other choices" + ("" if has_grid(program) else ", with no grid")
    if program.has_choices:
        return "early exercise"
    if kind == "script":
        return "with a grid" if has_grid(program) else "with no grid"
    return "any" if isinstance(contract, Settled) else CONTRACTS[kind].case(contract)
