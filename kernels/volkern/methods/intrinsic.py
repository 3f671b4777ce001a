"""The value on the day of expiry, which needs no model."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from volkern.devices.device import Device, Workload
from volkern.executors import Chunk
from volkern.methods.method import Bumps, Cost, FixedPlan, Method
from volkern.methods.valuation import Result, Scenario, Valuation
from volkern.paths.payoffs.variances import on_mean_path
from volkern.payoff.replay import known_value

_ROUNDING = 2e-15  # of the larger of the value and the contract's scale


class IntrinsicPlan(FixedPlan):
    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._valuations = valuations

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        return iter(())

    def merge(self, result: None) -> None:
        """Does nothing, since there are no chunks."""

    def results(self) -> list[Result]:
        return list(map(_result, self._valuations))


def value(scenario: Scenario) -> float:
    model, market, contract, _ = scenario
    return known_value(contract.program, market, lambda node: on_mean_path(model.drivers, node, 0))


def _result(valuation: Valuation) -> Result:
    values = np.array([value(scenario) for scenario in valuation.scenarios])
    rounding = _ROUNDING * np.maximum(abs(values), valuation.scale)
    biases = abs(valuation.weights) @ rounding + abs(valuation.checks @ values)
    return Result(valuation.weights @ values, 0 * biases, biases, {})


METHOD = Method(
    bumps=lambda tolerance: Bumps(spot=0.1, first=5e-4, second=4e-3),
    check=lambda valuation: None,
    sharing=lambda valuation: None,
    group_size=100,
    plan=IntrinsicPlan,
    limits={},
    cost=lambda valuation: Cost(2e5 * len(valuation.scenarios), 1e6),
    workload=Workload.FORMULA,
)
