"""Scenarios' payoffs and controls as code, compiled once for all the runs of a plan."""

from collections.abc import Hashable

import numpy as np

from volkern.methods.monte_carlo import levered
from volkern.methods.monte_carlo.estimand import CONDITIONINGS, Estimand
from volkern.paths.payoffs import controls, plain
from volkern.payoff import ramps, touches
from volkern.payoff.code import Code, link
from volkern.payoff.expressions import Expr, Op

_NANOSECONDS = np.full(len(Op), 0.15)
_NANOSECONDS[[Op.DIVIDE, Op.SQRT, Op.EXP, Op.LOG, Op.NORMAL]] = 0.6, 0.8, 0.7, 0.9, 2.2
"""What each instruction takes on one path."""


def results(count: int) -> list[Expr]:
    """The variables that hold the payoff and its controls, which are the first registers."""
    return [plain.VALUE, *map(controls.value, range(count - 1))]


def work(code: Code) -> float:
    """The nanoseconds that code takes on one path."""
    before = np.cumsum([0, *_NANOSECONDS[code.instructions[:, 0]]])
    return float((before[code.calls[:, 1]] - before[code.calls[:, 0]]).sum())


class Payoffs:
    def __init__(self) -> None:
        self._codes: dict[Hashable, Code] = {}

    def code(
        self, estimand: Estimand, place: int, tile_times: tuple[float, ...], multiple: float = 1.0
    ) -> Code:
        """Code that leaves a scenario's payoff and controls in their `results`. Equal payoffs give
        the very same object. `multiple` widens any ramps."""
        (model, market, contract, _), hedges = estimand.scenarios[place], estimand.controls[place]
        levels = levered.levels(estimand.scenarios[place])
        needs_model = contract.program.reads_variance or contract.continuous
        drivers = model.drivers if needs_model else None
        of_model = estimand.skewed, levels, drivers, estimand.control_reach
        reaches = tuple(multiple * reach for reach in estimand.reaches)
        key = market, contract, tuple(hedges), estimand.conditioned, reaches, tile_times, of_model
        if (code := self._codes.get(key)) is None:
            if estimand.conditioned:
                lowering = next(way for way in CONDITIONINGS if way.suits(contract.program))
                stages = lowering.stages(contract.program, market, tile_times)
            else:
                program = touches.with_chances(contract.program)
                program = ramps.smoothed(program, reaches) if reaches else program
                stages = plain.stages(program, market, tile_times, drivers, skewed=estimand.skewed)
            if hedges:
                stages += controls.stages(
                    hedges,
                    tile_times,
                    levels,
                    estimand.control_reach,
                    conditioned=estimand.conditioned,
                )
            code = self._codes[key] = link(stages, results(1 + len(hedges)))
        return code
