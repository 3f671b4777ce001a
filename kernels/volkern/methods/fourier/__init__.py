"""Prices by formula: quadrature of the characteristic function."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volkern.contracts.portfolio import Portfolio
from volkern.devices.device import Device, Floats
from volkern.executors import Chunk
from volkern.methods.method import Bumps, Cost, Job, Method, Plan, Result
from volkern.models.dynamics import Dynamics
from volkern.transforms.portfolios import portfolio_values, transform_steps
from volkern_schema.problems import refusal

_MAX_STEPS = 120_000


@dataclass(frozen=True)
class Valuation:
    """All the legs that have one model. It is too small to repay a trip to a GPU."""

    dynamics: Dynamics
    places: list[int]
    portfolios: list[Portfolio]

    def __call__(self, device: Device) -> tuple[list[int], Floats, Floats]:
        return self.places, *portfolio_values(self.dynamics, self.portfolios)


class FourierPlan:
    """Always works to near the precision of float64, since less would save little."""

    def __init__(self, jobs: Sequence[Job], device: Device) -> None:
        self._jobs = jobs
        self._legs = [leg for job in jobs for leg in job.legs]
        self._values, self._errors = np.empty((2, len(self._legs)))

    def rounds(self) -> Iterator[Iterable[Chunk]]:
        places = defaultdict(list)
        for place, leg in enumerate(self._legs):
            places[leg.dynamics].append(place)
        portfolios = [leg.contract.replicate(leg.market) for leg in self._legs]
        yield (Valuation(d, own, [portfolios[i] for i in own]) for d, own in places.items())

    def merge(self, result: tuple[list[int], Floats, Floats]) -> None:
        places, self._values[places], self._errors[places] = result

    def results(self) -> list[Result]:
        results, start = [], 0
        for job in self._jobs:
            own = slice(start, start := start + len(job.legs))
            values, errors = self._values[own], self._errors[own]
            biases = abs(job.weights) @ errors + abs(job.checks @ values)
            results.append(Result(job.weights @ values, 0 * biases, biases, {}))
        return results

    def refined(self, allowed: dict[int, Floats]) -> Plan | None:
        return None


def _check(job: Job) -> None:
    _, market, contract, _ = job.base
    if len(contract.times) < 100:
        return
    models = len({(leg.dynamics, leg.elapsed) for leg in job.legs})
    if models * transform_steps(contract.replicate(market)) > _MAX_STEPS:
        raise refusal(
            "greeks", f"are too many for {len(contract.times)} dates. Ask for fewer at a time."
        )


METHOD = Method(
    bumps=lambda tolerance: Bumps(spot=2e-3, first=5e-4, second=4e-3),
    check=_check,
    sharing=lambda job: job.base.dynamics,
    group_size=10_000,
    plan=FourierPlan,
    limits={"transform_steps": _MAX_STEPS},
    cost=lambda job: Cost(5e5 * len(job.legs) * max(len(job.base.contract.times), 1), 1e6),
    on_host=True,
)
