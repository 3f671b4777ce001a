"""Many first derivatives on the spot's side from one reverse run of each path.

The variance's path does not depend on spots, curves, dividends or leverage, so derivatives along
each path are right for those, whatever d is. They are wrong for the variance's own parameters.
"""

from volkern.devices.device import Workload
from volkern.methods.method import Bumps, Method
from volkern.methods.monte_carlo.adjoint import plan
from volkern.methods.monte_carlo.adjoint.suits import beat_bumps, suits

__all__ = ["METHOD", "beat_bumps", "suits"]

METHOD = Method(
    # No scenario is simulated. A bump only shows how the kernels' inputs move.
    bumps=lambda tolerance: Bumps(spot=1e-6, first=1e-6, second=1e-6, forward=True),
    check=plan.check,
    sharing=lambda valuation: None,
    group_size=1,
    plan=plan.AdjointPlan,
    limits={},
    cost=plan.cost,
    budget=plan.budget,
    workload=Workload.PATHS,
)
