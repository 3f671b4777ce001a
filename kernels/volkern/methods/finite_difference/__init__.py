"""Finite differences for Black-Scholes and Heston, with or without leverage: alternating directions
on a grid that stands still, is dense where the value bends, and has barriers as its walls."""

import functools

from volkern.devices.device import Workload
from volkern.methods.finite_difference import sizes
from volkern.methods.finite_difference.plan import AdiPlan
from volkern.methods.method import Method
from volkern.methods.narrowing import NarrowingPlan
from volkern.methods.stacks import GRID_BUMPS

METHOD = Method(
    bumps=lambda tolerance: GRID_BUMPS,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=64,
    plan=functools.partial(NarrowingPlan, AdiPlan),
    cost=sizes.cost,
    budget=sizes.budget,
    workload=Workload.GRID,
    parallel_work=sizes.parallel_work,
    limits={},
)
