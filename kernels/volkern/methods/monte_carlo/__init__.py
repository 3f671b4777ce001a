"""Prices from simulated paths, with step bias measured by a coupled finer run."""

from volkern.methods.method import Method
from volkern.methods.monte_carlo import sizes
from volkern.methods.monte_carlo.plan import MonteCarloPlan

METHOD = Method(
    bumps=sizes.bumps,
    check=sizes.check,
    sharing=sizes.sharing,
    group_size=64,
    plan=MonteCarloPlan,
    limits={
        "path_steps_without_tolerance": sizes.PROMPT_WORK,
        "path_steps_with_tolerance": sizes.PATIENT_WORK,
        "path_steps_given_sizes": sizes.MAX_WORK,
    },
)
