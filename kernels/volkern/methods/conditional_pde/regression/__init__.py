"""The conditional PDE as in Farahany: an FFT solve on each variance path, then a regression."""

from volkern.devices.device import Workload
from volkern.methods import exercise
from volkern.methods.conditional_pde.regression import sizes
from volkern.methods.conditional_pde.regression.plan import RegressionPlan
from volkern.methods.method import Bumps, Method

_BUMPS = Bumps(spot=0.02, first=0.04, second=0.08, wide=True)

METHOD = Method(
    bumps=lambda tolerance: _BUMPS,
    check=sizes.check,
    sharing=id,
    group_size=1,
    plan=RegressionPlan,
    limits=exercise.LIMITS,
    cost=sizes.cost,
    budget=exercise.budget,
    bumps_apart=lambda scenario, tolerance, orders: _BUMPS,
    workload=Workload.REGRESSION,
    unchecked=True,
)
