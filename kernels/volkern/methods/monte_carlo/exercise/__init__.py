"""Early exercise on paths: a rule of the user's choice, or a fitted value function with bounds."""

from volkern.devices.device import Workload
from volkern.methods.exercise import LIMITS, budget, bumps_apart
from volkern.methods.method import Method
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.exercise import dual_plan, rule_plan

DUAL = Method(
    bumps=sizes.bumps,
    check=dual_plan.check,
    sharing=id,
    group_size=1,
    plan=dual_plan.DualPlan,
    limits=LIMITS,
    cost=dual_plan.cost,
    budget=budget,
    bumps_apart=bumps_apart,
    workload=Workload.REGRESSION,
)
RULE = DUAL._replace(
    check=rule_plan.check,
    plan=rule_plan.RulePlan,
    cost=rule_plan.cost,
    parallel_work=rule_plan.first_work,
    unchecked=True,
)
