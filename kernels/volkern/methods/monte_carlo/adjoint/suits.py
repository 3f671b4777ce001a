"""Which payoffs have adjoints. A jump that is left sharp would be missed, and not be seen to be."""

from volkern.methods.monte_carlo.adjoint.steepness import is_steep
from volkern.methods.monte_carlo.estimand import bounded
from volkern.methods.valuation import Valuation
from volkern.models.model import Model
from volkern.payoff import ramps, touches
from volkern.payoff.expressions import Op, nodes
from volkern.payoff.program import Program


def _may_be_undefined(program: Program) -> bool:
    """Whether a branch that is not taken may be no number, which would spoil the other's slopes."""
    selects = (node for node in program.nodes() if node.op is Op.SELECT)
    return any(
        (node.op in (Op.LOG, Op.SQRT) and node.args[0].op is not Op.SPOT)
        or (node.op is Op.DIVIDE and not node.args[1].constant)
        for node in nodes(*selects)
        if not node.constant
    )


def beat_bumps(model: Model) -> bool:
    """Whether adjoints give a price's own Greeks sooner. With several assets and leverage, each
    bump is one more simulation of them all. Elsewhere, bumps gain as much from their controls."""
    return bool(model.drivers.mixing and model.drivers.leverage)


def suits(valuation: Valuation) -> bool:
    """Whether adjoints can give the slopes of a valuation that `monte_carlo` has taken."""
    (_, market, contract, _), options = valuation.base, valuation.options
    program = touches.with_chances(contract.program)
    if not options.scheme.probe or options.scheme.weighted or options.sampling.resampling:
        return False
    if program.reads_variance or _may_be_undefined(program):
        return False
    if program.continuous and market.dividends:  # which can drop the spot across a level
        return False
    if not ramps.leaves_no_jump(program) or is_steep(valuation.base):
        return False
    return bounded(valuation)[0][0] == contract
