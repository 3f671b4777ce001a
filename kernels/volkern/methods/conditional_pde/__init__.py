"""The conditional PDE in transfer form: backward induction by batched FFTs in log spot."""

import functools

from volkern.devices.device import Workload
from volkern.methods.conditional_pde import sizes
from volkern.methods.conditional_pde.plan import PdePlan
from volkern.methods.method import PATIENT_WORK, PROMPT_WORK, Method
from volkern.methods.narrowing import NarrowingPlan
from volkern.methods.stacks import GRID_BUMPS, solve_count
from volkern.methods.valuation import Valuation

_ORDINARY_SOLVE = 4e7  # its work at the default tolerance


def _parallel_work(valuation: Valuation) -> float:
    """An induction takes one team however fine it is, so only their number counts."""
    return _ORDINARY_SOLVE * solve_count(valuation)


METHOD = Method(
    bumps=lambda tolerance: GRID_BUMPS,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=32,
    plan=functools.partial(NarrowingPlan, PdePlan),
    cost=sizes.cost,
    budget=sizes.budget,
    workload=Workload.GRID,
    parallel_work=_parallel_work,
    limits={
        "grid_work_without_tolerance": PROMPT_WORK,
        "grid_work_with_tolerance": PATIENT_WORK,
    },
)
