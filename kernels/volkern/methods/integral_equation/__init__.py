"""Black-Scholes Americans, from the integral equation of their exercise boundary."""

from volkern.devices.device import Workload
from volkern.messages import Input, Refusal
from volkern.methods.integral_equation.americans import Americans, flat_until, likely_nodes
from volkern.methods.integral_equation.plan import IntegralPlan, americans_of
from volkern.methods.method import Bumps, Cost, Method
from volkern.methods.valuation import Scenario, Valuation
from volkern.models.affine import BlackScholes
from volkern.payoff.contracts.vanilla import Vanilla

NEEDS = (
    "an American call or put under black_scholes, with a flat rate and yield, no discrete "
    "dividends, at most one exercise boundary, and a vol that is not tiny"
)
_PLANNING_WORK = 5e4  # for each scenario


def applies(scenario: Scenario) -> bool:
    """Whether the method can price a scenario."""
    model, market, contract, _ = scenario
    return (
        isinstance(model, BlackScholes)
        and isinstance(contract, Vanilla)
        and contract.exercise is None
        and sum(contract.right) == 1
        and contract.strike > 0
        and 0 < contract.expiry <= flat_until(market)
        and not market.dividends
        and (not model.vol or bool(Americans.of([scenario]).puts().priceable.all()))
    )


def suits(valuation: Valuation) -> bool:
    """Whether the method also applies where a valuation's Greeks and reports take it."""
    if len(valuation.scenarios) == 1 and not (valuation.boundary or valuation.surface):
        return True
    if any(flat_until(s.market) < s.contract.expiry for s in valuation.scenarios):
        return False
    return bool(americans_of(valuation).puts().priceable.all())


def _check(valuation: Valuation) -> None:
    if not suits(valuation):
        raise Refusal(
            Input.METHOD,
            "integral_equation cannot give these Greeks or reports, which need a vol of 0 or two "
            "exercise boundaries. Use auto.",
        )


def _cost(valuation: Valuation) -> Cost:
    work = americans_of(valuation).puts().work(likely_nodes(valuation))
    return Cost(work.sum() + _PLANNING_WORK * len(valuation.scenarios), 2e6 + 200 * work.size)


def _bumps(tolerance: float) -> Bumps:
    """The errors are bounds, which a difference divides by its bumps. So these are as wide as lets
    their own error, about their square, be a small part of the tolerance. The rate's is short,
    since the premium bends on the scale of the rate, and of its gap to the yield."""
    width = min(max(0.06 * tolerance**0.5, 1e-3), 6e-3)
    return Bumps(spot=width, first=width / 6, second=2 * width, most_rate=5e-5)


METHOD = Method(
    bumps=_bumps,
    check=_check,
    sharing=lambda valuation: None,
    group_size=256,
    plan=IntegralPlan,
    limits={},
    cost=_cost,
    workload=Workload.GRID,
)
