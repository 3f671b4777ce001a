"""Prices from simulated paths, with step bias measured by coupled finer runs."""

from volkern.devices.device import Workload
from volkern.methods.method import PATIENT_WORK, PROMPT_WORK, Method
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.plan import MonteCarloPlan

METHOD = Method(
    bumps=sizes.bumps,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=64,
    plan=MonteCarloPlan,
    cost=sizes.cost,
    workload=Workload.PATHS,
    parallel_work=sizes.parallel_work,
    interim=MonteCarloPlan.interim,
    limits={
        "path_steps_without_tolerance": int(PROMPT_WORK / sizes.STEP_NANOSECONDS),
        "path_steps_with_tolerance": int(PATIENT_WORK / sizes.STEP_NANOSECONDS),
        "path_steps_given_sizes": sizes.GIVEN_WORK,
    },
)
