"""Prices from simulated paths, with step bias measured by a coupled finer run."""

from collections.abc import Sequence

from volkern.devices.device import Device, Workload
from volkern.methods.method import Method
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.compared import ComparedPlan
from volkern.methods.monte_carlo.plan import MonteCarloPlan
from volkern.methods.valuation import Valuation


def _plan(valuations: Sequence[Valuation], device: Device) -> ComparedPlan | MonteCarloPlan:
    compared = valuations[0].options.measures_bias and not sizes.probes_bias(valuations[0])
    return (ComparedPlan if compared else MonteCarloPlan)(valuations, device)


METHOD = Method(
    bumps=sizes.bumps,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=64,
    plan=_plan,
    cost=sizes.cost,
    workload=Workload.PATHS,
    interim=lambda plan: plan.interim(),
    limits={
        "path_steps_without_tolerance": sizes.PROMPT_WORK,
        "path_steps_with_tolerance": sizes.PATIENT_WORK,
        "path_steps_given_sizes": sizes.GIVEN_WORK,
    },
)
