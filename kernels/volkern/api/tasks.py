"""Each kind of request, validated but not yet computed, so that a server can weigh it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import volkern_schema as schema
from volkern.api import ladders
from volkern.api.batch import Batch, Results
from volkern.api.chains.implied import ImpliedVols
from volkern.api.chains.prices import Chain
from volkern.api.pricing import answers, prepare
from volkern.api.respond import Pricing
from volkern.api.simulate import PathStream
from volkern.executors import Executor
from volkern.methods.method import Cost
from volkern.solve.problem import total_cost
from volkern_schema.parsing import parse
from volkern_schema.problems import inside
from volkern_schema.requests import BatchRequest

Answer = TypeVar("Answer", covariant=True)
_LEAST_TILE = 2**14


@dataclass(frozen=True)
class Task(Generic[Answer]):
    cost: Callable[[], Cost]
    compute: Callable[[Executor], Answer]

    def run(self, executor: Executor) -> Answer:
        """Computes the answer. Out of memory, it starts again on smaller tiles, on which sums round
        differently."""
        while True:
            try:
                return self.compute(executor)
            except MemoryError:
                if executor.device.tile_floats <= _LEAST_TILE:
                    raise schema.BackendError(
                        "The back end is out of memory, even on its smallest tiles."
                    ) from None
            executor = executor.shrunk()


def _all(pricings: Sequence[Pricing], executor: Executor) -> list[schema.PriceResponse]:
    responses = []
    for outcome in answers(pricings, executor):
        if isinstance(outcome, schema.RequestError):
            raise outcome
        responses.append(outcome)
    return responses


def price(request: Any) -> Task[schema.PriceResponse]:
    pricing = prepare(parse(schema.PriceRequest, request))
    return Task(pricing.problem.cost, lambda executor: _all([pricing], executor)[0])


def batch(request: Any) -> Task[Results]:
    book = Batch(parse(BatchRequest, request).requests)
    return Task(book.cost, book.results)


def chain(request: Any) -> Task[schema.ChainResponse]:
    rows = Chain(parse(schema.ChainRequest, request))
    return Task(rows.cost, rows.response)


def implied_vol(request: Any) -> Task[schema.ImpliedVolResponse]:
    rows = ImpliedVols(parse(schema.ImpliedVolRequest, request))
    return Task(rows.cost, rows.response)


def ladder(request: Any) -> Task[schema.ScenarioResponse]:
    given = parse(schema.ScenarioRequest, request)

    def compute(executor: Executor) -> schema.ScenarioResponse:
        start = time.perf_counter()
        with inside("request"):
            responses = _all(pricings, executor)
        return ladders.response(given, responses, time.perf_counter() - start)

    with inside("request"):
        base = prepare(given.request).valuation.base
    rungs = ladders.rungs(given, base)
    with inside("request"):
        pricings = [prepare(*rung) for rung in rungs]
    return Task(lambda: total_cost([pricing.problem for pricing in pricings]), compute)


def simulate(request: Any, executor: Executor) -> PathStream:
    """A validated stream of paths, which are simulated only when and where they are read."""
    return PathStream(parse(schema.SimulateRequest, request), executor)


def calibrate(request: Any) -> Task[schema.Calibration]:
    from volkern.api.calibration.run import Fit  # most callers never need it

    fit = Fit(parse(schema.CalibrateRequest, request))
    return Task(fit.cost, fit.run)
