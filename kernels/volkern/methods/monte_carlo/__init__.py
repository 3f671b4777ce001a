"""Prices from simulated paths, with step bias measured by a coupled finer run."""

from collections.abc import Sequence

from volkern.devices.device import Device
from volkern.methods.method import Job, Method, Plan
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.compared import ComparedPlan
from volkern.methods.monte_carlo.plan import MonteCarloPlan


def _plan(jobs: Sequence[Job], device: Device) -> Plan:
    compared = sizes.measures_bias(jobs[0].options) and not sizes.probes_bias(jobs[0])
    return (ComparedPlan if compared else MonteCarloPlan)(jobs, device)


METHOD = Method(
    bumps=sizes.bumps,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=64,
    plan=_plan,
    cost=sizes.cost,
    interim=lambda plan: plan.interim(),
    limits={
        "path_steps_without_tolerance": sizes.PROMPT_WORK,
        "path_steps_with_tolerance": sizes.PATIENT_WORK,
        "path_steps_given_sizes": sizes.GIVEN_WORK,
    },
)
