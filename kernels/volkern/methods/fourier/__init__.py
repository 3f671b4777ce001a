"""Prices by formula: quadrature of the characteristic function."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volkern.devices.device import Device, Floats, Workload
from volkern.executors import Chunk
from volkern.messages import Input, Refusal
from volkern.methods.method import Bumps, Cost, FixedPlan, Method
from volkern.methods.valuation import Result, Valuation
from volkern.models.affine import Affine
from volkern.payoff.replication import Replication
from volkern.transforms.options import effort
from volkern.transforms.replications import replication_values, transform_steps

_MAX_STEPS = 120_000
_PERIOD_WORK = 5e5  # of inverting Heston's transform, for each period that it spans


@dataclass(frozen=True)
class SameModel:
    """The chunk of work that prices all the scenarios with one model. It is too small to repay a
    trip to a GPU."""

    model: Affine
    places: list[int]
    replications: list[Replication]

    def __call__(self, device: Device) -> tuple[list[int], Floats, Floats]:
        return self.places, *replication_values(self.model, self.replications)


class FourierPlan(FixedPlan):
    """The plan of the Fourier method. It always works to near the precision of float64, since less
    would save little."""

    def __init__(self, valuations: Sequence[Valuation], device: Device) -> None:
        self._valuations = valuations
        self._scenarios = [scenario for valuation in valuations for scenario in valuation.scenarios]
        self._values, self._errors = np.empty((2, len(self._scenarios)))

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        places = defaultdict(list)
        for place, scenario in enumerate(self._scenarios):
            places[scenario.affine].append(place)
        replications = [
            scenario.contract.replicate(scenario.market) for scenario in self._scenarios
        ]
        yield (
            SameModel(model, members, [replications[i] for i in members])
            for model, members in places.items()
        )

    def merge(self, result: tuple[list[int], Floats, Floats]) -> None:
        places, self._values[places], self._errors[places] = result

    def results(self) -> list[Result]:
        results, start = [], 0
        for valuation in self._valuations:
            span = slice(start, start := start + len(valuation.scenarios))
            values, errors = self._values[span], self._errors[span]
            biases = abs(valuation.weights) @ errors + abs(valuation.checks @ values)
            results.append(Result(valuation.weights @ values, 0 * biases, biases, {}))
        return results


def _check(valuation: Valuation) -> None:
    _, market, contract, _ = valuation.base
    if len(contract.times) < 100:
        return
    models = len({(scenario.model, scenario.elapsed) for scenario in valuation.scenarios})
    if models * transform_steps(contract.replicate(market)) > _MAX_STEPS:
        raise Refusal(
            Input.GREEKS, f"are too many for {len(contract.times)} dates. Ask for fewer at a time."
        )


def _cost(valuation: Valuation) -> Cost:
    contract = valuation.base.contract
    dates = max(len(contract.times), 1)
    period = _PERIOD_WORK * effort(valuation.base.affine, contract.expiry / dates, contract.expiry)
    return Cost(period * dates * len(valuation.scenarios), 1e6)


METHOD = Method(
    bumps=lambda tolerance: Bumps(spot=2e-3, first=5e-4, second=4e-3),
    check=_check,
    sharing=lambda valuation: valuation.base.model,
    group_size=10_000,
    plan=FourierPlan,
    limits={"transform_steps": _MAX_STEPS},
    cost=_cost,
    workload=Workload.FORMULA,
)
