"""The conditional PDE in transfer form: backward induction by batched FFTs in log spot."""

from volkern.methods.conditional_pde import sizes
from volkern.methods.conditional_pde.plan import PdePlan
from volkern.methods.method import Bumps, Method

METHOD = Method(
    bumps=lambda tolerance: Bumps(spot=1e-3, first=1e-5, second=0.03, forward=True),
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=32,
    plan=PdePlan,
    cost=sizes.cost,
    limits={
        "grid_work_without_tolerance": sizes.PROMPT_WORK,
        "grid_work_with_tolerance": sizes.PATIENT_WORK,
    },
)
